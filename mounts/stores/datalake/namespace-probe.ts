import pTimeout from 'p-timeout';
import type { Account } from '../azure/account.js';
import { AzureError, isMissingContainer } from '../azure/azure-error.js';
import type { Gateway } from '../azure/gateway.js';
import { encodeName } from '../azure/names.js';
import { header } from '../azure/request.js';
import { accountInfoRequest } from '../blob/requests.js';
import { StoreError } from '../store-error.js';
import type { DfsReach } from './dfs-reach.js';
import { getAccessControl } from './dfs-requests.js';

/** A credential that may not ask is seldom replaced, and every refusal makes the daemon read its secrets again. */
const ASK_AGAIN_MS = 60_000;
const BRIEF_WAIT_MS = 1000;

/** Finds out whether an account has a hierarchical namespace: when first asked, and for good once Azure has said. */
export class NamespaceProbe {
  readonly #account: Account;
  readonly #gateway: Gateway;
  readonly #reach: DfsReach;
  #known: boolean | undefined;
  #asking: Promise<boolean | undefined> | undefined;
  #refusedAt = -Infinity;
  #askedBrieflyAt = -Infinity;

  constructor(account: Account, gateway: Gateway, reach: DfsReach) {
    this.#account = account;
    this.#gateway = gateway;
    this.#reach = reach;
    this.#known = account.hierarchical;
  }

  get known(): boolean | undefined {
    return this.#known;
  }

  /** Undefined if Azure will not say. Rejects if it cannot be reached. Callers at the same time share one probe. */
  async hierarchical(): Promise<boolean | undefined> {
    if (this.#known !== undefined || performance.now() - this.#refusedAt < ASK_AGAIN_MS) return this.#known;
    return (this.#asking ??= this.askNow().finally(() => (this.#asking = undefined)));
  }

  /** For a call that works without the answer, and is cheaper with it. Only the first of a minute waits, and briefly. */
  async askBriefly(): Promise<void> {
    if (this.#known !== undefined || performance.now() - this.#askedBrieflyAt < ASK_AGAIN_MS) return;
    this.#askedBrieflyAt = performance.now();
    const asking = this.hierarchical().catch(() => {});
    // Most Blob sources are flat.
    if (!this.#account.dfsOptional) await pTimeout(asking, { milliseconds: BRIEF_WAIT_MS, message: false });
  }

  /** For a user who is waiting: joins no earlier probe, and asks also after a recent refusal. */
  async askNow(giveUpMs?: number): Promise<boolean | undefined> {
    if (this.#known !== undefined) return this.#known;
    const answer = await this.#ask(giveUpMs);
    return (this.#known ??= answer);
  }

  async #ask(giveUpMs: number | undefined): Promise<boolean | undefined> {
    const { dfsOptional, log } = this.#account;
    // The endpoint that the source names is asked first, and a server that is not Azure's is asked nothing else.
    const early = dfsOptional ? await this.#askBlob(giveUpMs) : undefined;
    if (typeof early === 'boolean') return early;
    if (early && isMissingContainer(early.azureCode)) return undefined;
    if (dfsOptional && early?.status !== 401 && early?.status !== 403) return this.#unanswered();

    const acl = await this.#reach.attempt(getAccessControl(this.#account, ''));
    if (!(acl instanceof StoreError)) return true;
    if (isMissingContainer(acl.azureCode) || acl.azureCode?.endsWith('BeingDeleted')) return undefined;
    const status = acl instanceof AzureError ? acl.status : undefined;
    if (acl.code !== 'EACCES' && (status === 400 || status === 409)) return false;
    if (dfsOptional) return this.#unanswered();

    const late = await this.#askBlob(giveUpMs);
    if (typeof late === 'boolean') return late;
    // An account that is busy or out of reach has given no answer.
    if (acl.transient) throw acl;
    if (this.#refusedAt === -Infinity) {
      log.warn(
        { status, azureCode: acl.azureCode },
        'Azure will not say whether the account is hierarchical, so renames are copies. ' +
          'If it is, set fs.azure.account.hns.enabled to true.',
      );
    }
    return this.#unanswered();
  }

  #unanswered(): undefined {
    this.#refusedAt = performance.now();
    return undefined;
  }

  /** Most SAS tokens may not read ACLs, but any may ask what kind the account is. A token may be refused. */
  async #askBlob(giveUpMs: number | undefined): Promise<boolean | AzureError | undefined> {
    const { blobEndpoint, container, folder } = this.#account;
    const request = accountInfoRequest(`${blobEndpoint}/${container}${folder && `/${encodeName(folder)}`}`);
    try {
      const reply = await this.#gateway.send(request, { probe: true, giveUpMs });
      const said = header(reply, 'x-ms-is-hns-enabled');
      // A server whose API is older than that header has no hierarchical accounts.
      return said === undefined ? (this.#account.dfsOptional ? false : undefined) : said === 'true';
    } catch (error) {
      if (error instanceof AzureError && !error.transient) return error;
      throw error;
    }
  }
}
