/** `dbfs selftest`: tries the cases on a user's own account, each in a folder of its own within one scratch folder. */
import { randomBytes } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import pLimit from 'p-limit';
import { allEnded } from '../../base/all-ended.js';
import { messageOf } from '../../base/thrown.js';
import type { Account } from '../stores/azure/account.js';
import { Gateway, type SendOptions } from '../stores/azure/gateway.js';
import { blobName } from '../stores/azure/names.js';
import type { AzureRequest, Reply } from '../stores/azure/request.js';
import { DEFAULT_TIMINGS } from '../stores/azure/retry-policy.js';
import { DataLakeStore } from '../stores/datalake/datalake-store.js';
import { LakeContainer } from '../stores/datalake/lake-container.js';
import { childPath } from '../stores/paths.js';
import { StoreError } from '../stores/store-error.js';
import type { Store } from '../stores/store.js';
import { AZURE_CASES, type AzurePlace } from './azure-cases.js';
import { ATTRIBUTES, type Cases, entriesOf, Skip } from './case.js';
import { READING_CASES } from './reading-cases.js';
import { STORE_CASES } from './store-cases.js';

const CASES_AT_ONCE = 8;
/** With the grace, these keep the whole under a minute. */
const CASES_MS = 38_000;
const CLEARING_MS = 12_000;
const GRACE_MS = 3000;
const TIMINGS = { ...DEFAULT_TIMINGS, stallMs: 8000, giveUpMs: 10_000 };

export interface CaseResult {
  readonly name: string;
  readonly outcome: 'ok' | 'failed' | 'skipped';
  readonly detail?: string;
  readonly azureCode?: string | undefined;
  readonly requestId?: string | undefined;
}

export interface SelftestOptions {
  /** Where to work, below the account's folder. */
  readonly folder: string;
  readonly readOnly: boolean;
  /** Ends the cases early. The scratch folder is still removed. */
  readonly signal: AbortSignal;
}

/** Once stopped it sends nothing new. Requests under way get a moment, lest one land after the clearing up. */
class StoppableGateway extends Gateway {
  #reason: StoreError | undefined;
  readonly #cutOff = new AbortController();

  constructor(account: Account) {
    super(account, TIMINGS);
    setMaxListeners(0, this.#cutOff.signal);
  }

  override send(request: AzureRequest, options: SendOptions = {}): Promise<Reply> {
    // A lease that is not released would keep the scratch folder.
    return this.#reason && !options.unguarded
      ? Promise.reject(this.#reason)
      : super.send(request, { ...options, signal: this.#cutOff.signal });
  }

  stop(message: string): void {
    this.#reason ??= new StoreError('EIO', message);
    setTimeout(() => this.#cutOff.abort(this.#reason), GRACE_MS).unref();
  }
}

export async function selftest(mounted: Account, { folder, readOnly, signal }: SelftestOptions): Promise<CaseResult[]> {
  const account = { ...mounted, folder: blobName(mounted, folder) };
  const gateway = new StoppableGateway(account);
  const interrupt = (): void => gateway.stop('The self-test was interrupted.');
  const timer = setTimeout(() => gateway.stop(`It was not done after ${CASES_MS / 1000} s.`), CASES_MS);
  signal.addEventListener('abort', interrupt);
  if (signal.aborted) interrupt();
  try {
    const top = new DataLakeStore(account, gateway);
    const first = await attempt('the account answers, and accepts the credential', () => describe(top));
    if (first.outcome === 'failed') return [first];
    const known = { ...account, hierarchical: top.hierarchical };
    const results = [first];
    // Under an immutability policy the scratch folder could never be removed.
    if (readOnly || (await new LakeContainer(known, gateway).isImmutable().catch(() => false)))
      return [first, ...(await runCases(READING_CASES, () => placeAt(known, gateway, '')))];
    if (known.hierarchical) results.push(await attempt('its DFS endpoint answers', () => reachDfs(top)));

    const scratch = `.dbfs-selftest-${randomBytes(6).toString('hex')}`;
    const made = await attempt('a scratch folder can be made', () => top.makeFolder(scratch, ATTRIBUTES));
    results.push(made);
    if (made.outcome === 'ok') {
      const cases = { ...STORE_CASES, ...AZURE_CASES };
      results.push(...(await runCases(cases, (index) => placeAt(known, gateway, `${scratch}/${index}`))));
    }
    const cleared = await attempt(`the scratch folder ${scratch} is removed`, () => clear(known, scratch));
    return made.outcome === 'ok' ? [...results, cleared] : results;
  } finally {
    clearTimeout(timer);
    signal.removeEventListener('abort', interrupt);
  }
}

async function describe(store: DataLakeStore): Promise<string> {
  await store.check({ create: false });
  const renames = (await store.renamesAtomically()) ? 'atomic' : 'copies';
  const kind = store.hierarchical === undefined ? 'unknown' : store.hierarchical ? 'hierarchical' : 'flat';
  return `Its namespace is ${kind}, and renames are ${renames}.`;
}

async function reachDfs(store: DataLakeStore): Promise<void> {
  const fault = await store.dfsFault();
  if (fault) throw fault;
}

function placeAt(top: Account, gateway: Gateway, path: string): AzurePlace {
  const account = { ...top, folder: blobName(top, path) };
  const client = (): Store => new DataLakeStore(account, gateway);
  return { store: client(), other: client(), container: new LakeContainer(account, gateway) };
}

function runCases(cases: Cases<AzurePlace>, place: (index: number) => AzurePlace): Promise<CaseResult[]> {
  return pLimit(CASES_AT_ONCE).map(Object.entries(cases), ([name, run], index) =>
    attempt(name, () => run(place(index))),
  );
}

async function attempt(name: string, run: () => Promise<string | void>): Promise<CaseResult> {
  try {
    const detail = await run();
    return { name, outcome: 'ok', ...(detail ? { detail } : {}) };
  } catch (error) {
    const fromAzure = error instanceof StoreError && { azureCode: error.azureCode, requestId: error.requestId };
    return { name, outcome: error instanceof Skip ? 'skipped' : 'failed', detail: messageOf(error), ...fromAzure };
  }
}

async function clear(account: Account, scratch: string): Promise<void> {
  const gateway = new StoppableGateway(account);
  const timer = setTimeout(() => gateway.stop('It could not be removed in time; remove it by hand.'), CLEARING_MS);
  const store = new DataLakeStore(account, gateway);
  const remove = async (folder: string): Promise<void> => {
    await allEnded(
      (await entriesOf(store, folder)).map((entry) => {
        const path = childPath(folder, entry.name);
        return entry.kind === 'folder' ? remove(path) : store.removeFile(path, entry.etag);
      }),
    );
    await store.removeFolder(folder);
  };
  // A request that was cut off may have landed since the listing.
  await remove(scratch)
    .catch(() => remove(scratch))
    .finally(() => clearTimeout(timer));
}
