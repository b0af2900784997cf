/** The other end of a connection. */
import { isIP } from 'node:net';

/** Without the brackets of an IPv6 address. */
export function hostOf(url: URL): string {
  return url.hostname.replace(/^\[|\]$/g, '');
}

export interface Peer {
  readonly host: string;
  readonly port: number;
}

export function peerOf(url: URL): Peer {
  return { host: hostOf(url), port: Number(url.port || (url.protocol === 'https:' ? 443 : 80)) };
}

/** TLS names the server that it wants, but never by its address. */
export function serverNameOf({ host }: Peer): { servername?: string } {
  return isIP(host) ? {} : { servername: host };
}
