/** Which proxy the environment names for a URL. People write these variables for curl, so its rules hold. */
import { BlockList, isIP } from 'node:net';
import { hostOf } from './peer.js';

const DEFAULT_PORT = '1080';

/**
 * For every Azure SDK client. Left alone, an SDK reads the variables by rules of its own, and throws at a proxy with no
 * scheme. Nothing connects to this address: the HTTP client that the SDK is given chooses the route.
 */
export const IGNORE_PROXY_VARIABLES = { proxyOptions: { host: 'http://unused.invalid', port: 80 } } as const;

/** Undefined for a direct connection. */
export function proxyFor(target: URL, env: NodeJS.ProcessEnv = process.env): URL | undefined {
  const variable = firstSet(env, target.protocol.replace(':', '_proxy'), 'all_proxy');
  const exceptions = firstSet(env, 'no_proxy')?.value.split(/[\s,]+/) ?? [];
  if (!variable || exceptions.some((pattern) => covers(pattern.toLowerCase(), hostOf(target)))) return undefined;

  const address = variable.value.includes('://') ? variable.value : `http://${variable.value}`;
  if (!/^https?:/i.test(address) || !URL.canParse(address)) {
    // The value is not quoted, since it may hold a password.
    throw new Error(`${variable.name} does not name an HTTP proxy. Set it to http://HOST:PORT.`);
  }
  const proxy = new URL(address);
  // The parser drops a port that is the scheme's own, so only the text tells whether there was one.
  if (proxy.protocol === 'http:' && !/:\d+(\/[^@]*)?$/.test(address)) proxy.port = DEFAULT_PORT;
  return proxy;
}

/** A name in lower case outranks the same in upper case. An empty variable is not set. */
function firstSet(env: NodeJS.ProcessEnv, ...names: string[]): { name: string; value: string } | undefined {
  return names
    .flatMap((name) => [name, name.toUpperCase()])
    .map((name) => ({ name, value: env[name]?.trim() ?? '' }))
    .find(({ value }) => value !== '');
}

/** A name covers itself and its subdomains, however its start is written. An address may have a prefix length. */
function covers(pattern: string, host: string): boolean {
  if (pattern === '*') return true;
  const version = isIP(host);
  if (version === 0) {
    const domain = pattern.replace(/^\*?\.|\.$/g, '');
    return domain !== '' && `.${host.replace(/\.$/, '')}`.endsWith(`.${domain}`);
  }
  const [family, longest] = version === 4 ? (['ipv4', 32] as const) : (['ipv6', 128] as const);
  const [, network = '', bits = longest] = /^\[?([^\]/]+)]?(?:\/(\d+))?$/.exec(pattern) ?? [];
  if (isIP(network) !== version || Number(bits) > longest) return false;
  const subnet = new BlockList();
  subnet.addSubnet(network, Number(bits), family);
  return subnet.check(host, family);
}
