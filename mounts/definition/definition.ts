/** What a mount is, checked as far as it can be without reading a secret or contacting anything. */
import { isDeepStrictEqual } from 'node:util';
import { replaceReferences } from '../../secrets/references.js';
import { type Credential, readCredential } from './credentials/credential.js';
import { refuseForeignCredential } from './credentials/foreign.js';
import { MountError } from './mount-error.js';
import { mountFlags, type MountFlags, type RequestedFlags } from './mount-flags.js';
import { parseMountPoint } from './mount-point.js';
import { type Address, readAddress } from './options/address.js';
import { KEYS, SECRET_KEYS } from './options/keys.js';
import { Options, type OptionValues } from './options/options.js';
import { HIDDEN } from './options/values.js';
import { shortFlagOptions } from './short-flags.js';
import { containerOf, parseSource, type Source } from './source.js';

interface AccessRequest {
  readonly source: string;
  readonly options?: OptionValues | undefined;
}

export interface MountRequest extends AccessRequest, RequestedFlags {
  readonly mountPoint: string;
}

/** A mount that mount(8) has asked for. It lasts for as long as one daemon's filesystem is bound at `dir`. */
export interface FstabLine {
  readonly dir: string;
  readonly cluster: string;
}

/** A place and the way to sign in to it. */
export interface Access extends Address {
  readonly source: Source;
  /** Only those that this source needs. They may hold literal secrets: show `describeMount` instead. */
  readonly options: OptionValues;
  readonly signIn: Credential['kind'];
  readonly hierarchical: boolean | undefined;
  readonly createFilesystem: boolean;
}

export interface MountDefinition extends Access, MountFlags {
  readonly mountPoint: string;
  readonly fstab?: FstabLine | undefined;
  /** With `allContainers`: the account's containers, once they have been listed. */
  readonly containers?: readonly string[] | undefined;
  /** Of one of those containers: the account's mount point. */
  readonly parent?: string;
}

/** Safe to show. As a `MountRequest` it gives the same definition again. */
interface MountDescription extends MountFlags, Pick<MountDefinition, 'mountPoint' | 'options' | 'signIn'> {
  readonly source: string;
}

/** For direct access, with no mount point. `source.folder` is the path that the URI names. */
export function defineAccess(request: AccessRequest, isAccount = false): { access: Access; notices: string[] } {
  const { source, sas } = parseSource(request.source, isAccount);
  if (isAccount && source.container) {
    throw new MountError(
      `--all-containers takes an account, but the source names the container ${source.container}; write https://${source.host}.`,
    );
  }
  const fromUrl = sas === undefined ? {} : shortFlagOptions(source.uri, { sas });
  const options = new Options(source, { ...request.options, ...fromUrl });
  const address = readAddress(options);
  const signIn = readCredential(options).kind;
  if (!['anonymous', 'account-key', 'sas'].includes(signIn) && address.blobEndpoint.startsWith('http:')) {
    throw new MountError(
      `Tokens need TLS, but the endpoint is ${address.blobEndpoint}; use https://, or a key or SAS.`,
    );
  }
  const hierarchical = options.flag(KEYS.hierarchical);
  if (hierarchical !== undefined) options.kept[KEYS.hierarchical] = String(hierarchical);
  const createFilesystem = !isAccount && (options.flag(KEYS.createFilesystem) ?? false);
  if (createFilesystem) options.kept[KEYS.createFilesystem] = 'true';
  return {
    access: { source, ...address, options: options.kept, signIn, hierarchical, createFilesystem },
    notices: options.ignored.length > 0 ? [ignoredNotice(options.ignored)] : [],
  };
}

/** With `current`, a secret that `describeMount` has hidden keeps the value that it has in that mount. */
export function defineMount(
  request: MountRequest,
  current?: MountDefinition,
): { definition: MountDefinition; notices: string[] } {
  const options = Object.entries(request.options ?? {}).map(([key, value]): [string, string] => {
    return [key, (value === HIDDEN && SECRET_KEYS.includes(key) && current?.options[key]) || value];
  });
  const { access, notices } = defineAccess(
    { source: request.source, options: Object.fromEntries(options) },
    request.allContainers,
  );
  if (access.signIn === 'anonymous') refuseForeignCredential(request.options ?? {});
  const mountPoint = parseMountPoint(request.mountPoint);
  if (request.allContainers && mountPoint === '/') {
    throw new MountError('The DBFS root holds files, so it lies in one container; leave out --all-containers.');
  }
  return { definition: { ...access, mountPoint, ...mountFlags(request) }, notices };
}

/** The mount that --all-containers makes of one container, with the account's credential and flags. */
export function containerMount(account: MountDefinition, container: string): MountDefinition {
  const { mountPoint: parent, source } = account;
  const own = { mountPoint: `${parent}/${container}`, source: containerOf(source, container), parent };
  return { ...account, ...own, allContainers: false, containers: undefined, fstab: undefined };
}

export function describeMount(definition: MountDefinition): MountDescription {
  const { mountPoint, source, signIn } = definition;
  const shown = Object.entries(definition.options).map(([key, value]): [string, string] => {
    return [key, isLiteralSecret(key, value) ? HIDDEN : value];
  });
  const options = Object.fromEntries(shown);
  return { mountPoint, source: source.uri, signIn, options, ...mountFlags(definition) };
}

/** Whether they mean the same, however each was spelled. Literal secrets are compared too. */
export function sameMount(a: MountDefinition, b: MountDefinition): boolean {
  const meaning = (mount: MountDefinition) => ({
    ...mount,
    source: { ...mount.source, uri: '' },
    fstab: mount.fstab,
    containers: undefined,
  });
  return isDeepStrictEqual(meaning(a), meaning(b));
}

/** True for a credential of which any part is written out. */
export function isLiteralSecret(key: string, value: string): boolean {
  return SECRET_KEYS.includes(key) && !/^\??$/.test(replaceReferences(value, () => ''));
}

function ignoredNotice(names: readonly string[]): string {
  const more = names.length > 10 ? ` and ${names.length - 10} more` : '';
  return `These options have no effect here and are ignored: ${names.slice(0, 10).join(', ')}${more}.`;
}
