import { release } from 'node:os';

const [major = 0, minor = 0] = release().split('.').map(Number);

export function isLinuxFrom(sinceMajor: number, sinceMinor: number): boolean {
  return major > sinceMajor || (major === sinceMajor && minor >= sinceMinor);
}
