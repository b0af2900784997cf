import { posix } from 'node:path';
import { z } from 'zod';

/** Absolute, with `.`, `..` and needless slashes resolved by their spelling alone, as Hadoop does. */
export function normalPath(path: string): string {
  return posix.resolve('/', path);
}

export const anyPath = z
  .string()
  .min(1)
  .max(4096)
  .refine((path) => !/[\0\p{Surrogate}]/u.test(path), 'it holds a NUL or half of a Unicode character');

export const absolutePath = anyPath
  .transform((path) => path.replace(/^dbfs:/i, ''))
  .refine((path) => path.startsWith('/'), 'it must be an absolute DBFS path, such as /mnt/data')
  .transform(normalPath);
