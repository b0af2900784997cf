import { invalid } from '../daemon-error.js';

interface ParsedPath {
  /** A `bare` path has no scheme, so its meaning depends on the command. */
  readonly kind: 'dbfs' | 'file' | 'uri' | 'bare';
  readonly path: string;
}

const STORAGE_SCHEMES = ['abfs', 'abfss', 'wasb', 'wasbs', 'https'];

/** As in Hadoop, what follows `dbfs:` or `file:` is literal: `%`, `?` and `#` are part of a name. */
export function parsePath(text: string): ParsedPath {
  if (text === '') throw invalid('A path must be text that is not empty.');
  if (text.includes('\0')) throw invalid('A path cannot hold a NUL character.');
  const [, written = '', rest = ''] = /^\s*([a-z][a-z\d+.-]*):(.*)$/is.exec(text) ?? [];
  const scheme = written.toLowerCase();
  if (scheme === 'dbfs' || scheme === 'file') {
    const path = scheme === 'file' ? rest.replace(/^\/\/localhost\//i, '/') : rest;
    if (path === '') throw invalid(`A path must follow "${scheme}:".`);
    if (/^\/\/[^/]/.test(path)) throw invalid(`A ${scheme}: path has no host; write ${scheme}:${path.slice(1)}.`);
    return { kind: scheme, path };
  }
  if (STORAGE_SCHEMES.includes(scheme) && rest.startsWith('/')) return { kind: 'uri', path: text.trimStart() };
  if (rest.startsWith('//')) {
    throw invalid(`${scheme}:// is not supported; use dbfs:/, file:/, abfss://, wasbs:// or https://.`);
  }
  return { kind: 'bare', path: text };
}
