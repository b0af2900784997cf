import { CLOUDS } from '../../secrets/clouds.js';
import { printable } from '../../base/printable.js';
import { MountError } from './mount-error.js';
import { segments } from '../stores/paths.js';

const FORMS =
  'abfss://CONTAINER@ACCOUNT.dfs.core.windows.net/FOLDER or wasbs://CONTAINER@ACCOUNT.blob.core.windows.net/FOLDER';
const MAX_LENGTH = 16_384;
const SCHEMES = ['wasb', 'wasbs', 'abfs', 'abfss'] as const;

/** A folder of a container. It holds no credential. */
export interface Source {
  /** In Hadoop's form, also when it was given as a portal URL. */
  readonly uri: string;
  readonly scheme: (typeof SCHEMES)[number];
  readonly host: string;
  readonly account: string;
  /** '' for a whole account. */
  readonly container: string;
  /** With no leading or trailing slash; '' for the whole container. */
  readonly folder: string;
}

/**
 * As in Hadoop, the path of a `wasbs` or `abfss` URI is taken letter for letter, so `100%2` and `a#b` are names. An
 * `https` URL is percent-encoded. Messages repeat only parts that cannot be a credential.
 */
export function parseSource(given: string, mayBeAccount = false): { source: Source; sas: string | undefined } {
  if (given.length > MAX_LENGTH) throw new MountError(`A source has at most ${MAX_LENGTH} characters.`);
  const [, typedScheme, authority = '', rest = ''] =
    /^([a-z][a-z0-9+]{0,15}):\/\/([^/?]*)(.*)$/is.exec(given.trim()) ?? [];
  if (!typedScheme) throw new MountError(`The source is not a storage URI; write it as ${FORMS}.`);
  const portal = /^https?$/i.test(typedScheme);
  const queryAt = rest.search(portal ? /\?/ : /\?(?:[^?]*&)?(?:sig|sv|sp|se|si)=/i);
  const typedPath = queryAt < 0 ? rest : rest.slice(0, queryAt);
  const query = queryAt < 0 ? '' : rest.slice(queryAt + 1);
  const placeholder = /<[\w -]{1,60}>/.exec(authority)?.[0] ?? /(?<=\/)<[\w -]{1,60}>(?=\/|$)/.exec(typedPath)?.[0];
  if (placeholder)
    throw new MountError(`The source still has the placeholder ${placeholder}; put your own name there.`);

  const { scheme, container, host, path } = portal
    ? splitPortalUrl(authority, typedPath)
    : splitHadoopUri(typedScheme.toLowerCase(), authority, typedPath);
  const names = segments(path);
  if (container !== '') checkContainer(container, host);
  else if (!mayBeAccount || names.length > 0) {
    const fix = portal ? `https://${host}/CONTAINER` : FORMS;
    throw new MountError(
      `The source names no container; write it as ${fix}, or mount the account with --all-containers.`,
    );
  }
  if (names.includes('.') || names.includes('..') || /[\p{Cc}\p{Cs}]|[?&]sig=/iu.test(path) || /^[^/]/.test(path)) {
    throw new MountError('The path of the source cannot have ".", "..", a control character or part of a SAS in it.');
  }
  const folder = names.join('/');
  const uri = `${scheme}://${container && `${container}@`}${host}${folder && `/${folder}`}${container && /[/\s]$/.test(path) ? '/' : ''}`;
  const account = host.slice(0, host.indexOf('.'));
  return { source: { uri, scheme, host, account, container, folder }, sas: query || undefined };
}

/** One container of the account that `account` names. */
export function containerOf(account: Source, container: string): Source {
  return { ...account, container, uri: `${account.scheme}://${container}@${account.host}` };
}

/** Whether Hadoop would reach it through its ABFS driver. */
export function isDataLake({ scheme, host }: Source): boolean {
  return scheme.startsWith('abfs') || host.includes('.dfs.');
}

/** Also at a regional host, and at a workspace's private link: its id, and `z` with the first two digits of that. */
export function isOneLake(host: string): boolean {
  return /^(([a-z0-9]+-)?onelake|[\da-f]{32}\.z[\da-f]{2})\.(dfs|blob)\.fabric\.microsoft\.com$/.test(host);
}

type Parts = Pick<Source, 'scheme' | 'container' | 'host'> & { readonly path: string };

function splitHadoopUri(typedScheme: string, authority: string, path: string): Parts {
  const scheme = SCHEMES.find((name) => name === typedScheme);
  if (!scheme) throw new MountError(`${typedScheme}:// cannot be mounted; write the source as ${FORMS}.`);
  const at = authority.lastIndexOf('@');
  if (at < 0 && !authority.includes('.'))
    throw new MountError(`The source names no container before an "@"; write it as ${FORMS}.`);
  const host = parseHost(authority.slice(at + 1));
  return { scheme, host, container: foldContainer(authority.slice(0, Math.max(at, 0)), host), path };
}

function splitPortalUrl(authority: string, encodedPath: string): Parts {
  const host = parseHost(authority.replace(/:443$/, ''));
  let decoded: string;
  try {
    decoded = decodeURIComponent(encodedPath);
  } catch {
    throw new MountError('The URL has a "%" that starts no valid escape; write a percent sign as %25.');
  }
  const [, container = '', path = ''] = /^\/([^/]*)(.*)$/s.exec(decoded) ?? [];
  const scheme = host.includes('.dfs.') ? 'abfss' : 'wasbs';
  return { scheme, host, container: foldContainer(container, host), path };
}

function parseHost(text: string): string {
  const host = text.toLowerCase();
  if (isOneLake(host) || /^[a-z0-9]{3,24}\.z\d{1,2}\.(blob|dfs)\.storage\.azure\.net$/.test(host)) return host;
  const [, account = '', suffix] = /^([^.]*)\.(?:blob|dfs)\.(.*)$/.exec(host) ?? [];
  const known = CLOUDS.some((cloud) => cloud.storageSuffix === suffix);
  if (known && /^[a-z0-9]{3,24}(-secondary)?$/.test(account)) return host;
  const shown = /^[\w.:[\]-]{1,100}$/.test(host) ? host : "The source's host";
  throw new MountError(
    known
      ? `${shown} names no storage account: that takes 3 to 24 letters and digits.`
      : `${shown} is not an Azure storage address, such as ACCOUNT.dfs.core.windows.net or ` +
          'ACCOUNT.blob.core.windows.net; for an emulator, write the source that way and add --endpoint URL.',
  );
}

/** Azure has only lower-case containers, while a OneLake workspace keeps its case. */
function foldContainer(container: string, host: string): string {
  return isOneLake(host) ? container : container.toLowerCase();
}

function checkContainer(container: string, host: string): void {
  const shown = container.length <= 64 && !/[:=]/.test(container) ? `"${printable(container)}"` : 'The text before "@"';
  if (isOneLake(host)) {
    if (/^\w[\w-]{0,255}$/.test(container)) return;
    throw new MountError(`${shown} cannot name a OneLake workspace in a URI; use the workspace's GUID.`);
  }
  if (/^(\$(root|web|logs|blobchangefeed)|(?=.{3,63}$)[a-z0-9]+(-[a-z0-9]+)*)$/.test(container)) return;
  throw new MountError(`${shown} cannot name a container: that takes 3 to 63 letters, digits and single hyphens.`);
}
