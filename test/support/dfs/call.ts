import type { IncomingMessage } from 'node:http';
import type { Account } from './account.js';
import { Refusal } from './refusal.js';

/** A container or a name in one, with the query that may hold its SAS. */
export interface Target {
  readonly container: string;
  readonly name: string;
  readonly query: URLSearchParams;
}

export interface Call extends Target {
  readonly account: Account;
  readonly api: 'blob' | 'dfs';
  readonly method: string;
  /** As it was sent, which is what a shared key signs. */
  readonly rawPath: string;
  readonly headers: Readonly<Record<string, string | undefined>>;
  /** Names and values in turn, in their own letter case. */
  readonly rawHeaders: readonly string[];
  readonly secure: boolean;
  readonly body: Buffer;
}

const DFS_PARAMETERS = ['resource', 'action', 'mode', 'recursive'];

/** Azure has a host for each API. At one address they differ by their parameters, and by the format they ask for. */
export function apiOf({ url = '', headers }: IncomingMessage): Call['api'] {
  const query = new URLSearchParams(splitUrl(url)[1]);
  if (query.has('comp') || query.has('restype')) return 'blob';
  return DFS_PARAMETERS.some((name) => query.has(name)) || headers.accept?.startsWith('application/json')
    ? 'dfs'
    : 'blob';
}

function splitUrl(url: string) {
  const mark = url.indexOf('?');
  return mark < 0 ? ([url, ''] as const) : ([url.slice(0, mark), url.slice(mark + 1)] as const);
}

/** Reads `/container/name?query`, and alters the name as Azure does. */
export function parseTarget(url: string): Target {
  const [path, query] = splitUrl(url);
  let decoded;
  try {
    decoded = decodeURIComponent(path);
  } catch {
    throw new Refusal('InvalidUri');
  }
  const [, container = '', ...rest] = decoded.split(/[/\\]/);
  const name = rest.map((segment) => segment.replace(/\.+$/, '')).join('/');
  if (/[^ -~\u0080-\uffff]/.test(name)) throw new Refusal('InvalidUri');
  if (name.length > 1024 || rest.length > 254) throw new Refusal('InvalidResourceName');
  return { container, name, query: new URLSearchParams(query) };
}

/** The account's name is the first label of the host or, at an IP address, the first segment of the path. */
export function parseAddress(account: Account, host: string, url: string) {
  if (host.startsWith(`${account.name}.`)) return parseTarget(url);
  if (url.split(/[/?]/, 2)[1] !== account.name) throw new Refusal('InvalidUri');
  return parseTarget(url.slice(account.name.length + 1));
}

export function parseCall(account: Account, request: IncomingMessage, body: Buffer): Call {
  const { url = '', method = '', rawHeaders } = request;
  const headers = request.headers as Call['headers'];
  const target = parseAddress(account, headers.host ?? '', url);
  const secure = 'encrypted' in request.socket;
  return {
    ...target,
    account,
    api: apiOf(request),
    method,
    rawPath: splitUrl(url)[0],
    headers,
    rawHeaders,
    secure,
    body,
  };
}

export function containerOf({ account, api, container }: Call) {
  const found = account.containers.get(container);
  if (!found) throw new Refusal(api === 'dfs' ? 'FilesystemNotFound' : 'ContainerNotFound');
  return found;
}

export function itemOf(call: Call) {
  const found = containerOf(call).names.get(call.name);
  if (!found) throw new Refusal(call.api === 'dfs' ? 'PathNotFound' : 'BlobNotFound');
  return found;
}
