import { expect, test } from 'vitest';
import { proxyFor } from '../../base/proxy.js';

const ACCOUNT = 'https://lake.blob.core.windows.net';
const chosen = (env: NodeJS.ProcessEnv, url = ACCOUNT) => proxyFor(new URL(url), env)?.href;

test.each([
  ['proxy:3128', 'http://proxy:3128/'],
  [' 127.0.0.1:3128\r', 'http://127.0.0.1:3128/'],
  ['[::1]:3128', 'http://[::1]:3128/'],
  ['me:p%40ss@proxy:3128', 'http://me:p%40ss@proxy:3128/'],
  ['proxy', 'http://proxy:1080/'],
  ['HTTP://me:123@proxy/', 'http://me:123@proxy:1080/'],
  ['http://proxy:80/', 'http://proxy/'],
  ['https://proxy', 'https://proxy/'],
  ['', undefined],
])('HTTPS_PROXY=%j means %s', (HTTPS_PROXY, proxy) => expect(chosen({ HTTPS_PROXY })).toBe(proxy));

test("the scheme's own variable comes first, in lower case, and then ALL_PROXY", () => {
  expect(chosen({ HTTPS_PROXY: 'b:1', https_proxy: 'a:1', ALL_PROXY: 'c:1' })).toBe('http://a:1/');
  expect(chosen({ HTTPS_PROXY: 'b:1', https_proxy: '', all_proxy: 'c:1' })).toBe('http://b:1/');
  expect(chosen({ HTTP_PROXY: 'b:1', ALL_PROXY: 'c:1' })).toBe('http://c:1/');
  expect(chosen({ HTTP_PROXY: 'b:1', npm_config_proxy: 'c:1' })).toBeUndefined();
  expect(chosen({ HTTP_PROXY: 'b:1', HTTPS_PROXY: 'c:1' }, 'http://emulator')).toBe('http://b:1/');
  expect(chosen({ HTTPS_PROXY: 'b:1', no_proxy: 'other', NO_PROXY: '*' })).toBe('http://b:1/');
});

test.each([
  ['*', ACCOUNT, true],
  ['core.windows.net', ACCOUNT, true],
  ['a, .Core.Windows.NET.', ACCOUNT, true],
  ['a *.windows.net', `${ACCOUNT}.`, true],
  ['.lake.blob.core.windows.net', ACCOUNT, true],
  ['dows.net,lake,,.', ACCOUNT, false],
  ['10.0.0.0/8', 'https://10.2.3.4:8443', true],
  ['10.0.0.0/16,10.0.0.0/33,10.0.0.0/,3.4,::/0', 'https://10.2.3.4', false],
  ['127.0.0.1', 'https://127.0.0.1:1', true],
  ['0::1', 'https://[::1]', true],
  ['[::1]', 'https://[::1]', true],
  ['fd00::/8', 'https://[fd12::1]', true],
])('NO_PROXY=%j leaves out %s: %s', (NO_PROXY, url, direct) => {
  expect(chosen({ HTTPS_PROXY: 'proxy:1', NO_PROXY }, url) === undefined).toBe(direct);
});

test.each(['socks5://me:hidden@proxy:1', 'http://me:hidden@proxy:port'])(
  '%s is refused only where it would be used',
  (value) => {
    expect(() => chosen({ all_proxy: value })).toThrow(
      /^all_proxy does not name an HTTP proxy\. Set it to http:\/\/HOST:PORT\.$/,
    );
    expect(chosen({ all_proxy: value, NO_PROXY: 'windows.net' })).toBeUndefined();
  },
);
