import { readFileSync } from 'node:fs';

/** The text of a file of the package, from the source and from dist/ alike. */
export function packageFile(path: string): string {
  return readFileSync(new URL(`${import.meta.url.endsWith('.ts') ? '..' : '../..'}/${path}`, import.meta.url), 'utf8');
}

export function version(): string {
  return (JSON.parse(packageFile('package.json')) as { version: string }).version;
}
