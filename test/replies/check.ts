/**
 * Holds the stand-ins against replies recorded from Azure: `tsx test/replies/check.ts FOLDER`.
 * Exits 0 if they agree, 1 if they differ, and 2 if the recordings are not there.
 *
 * Each line of a recording is a JSON object with `case`, `method`, `url`, `status`, `headers` and `body`. Replies are compared by
 * status, error code, headers and the shape of the body; for storage also by listed names, and by where ETags change.
 */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { checkDataLake } from './datalake.js';
import { checkKeyVault } from './key-vault.js';

const CHECKS = { 'datalake.jsonl': checkDataLake, 'keyvault.jsonl': checkKeyVault };

const folder = process.argv[2];
if (folder === undefined) {
  console.error('Give the folder of the recorded replies: tsx test/replies/check.ts FOLDER');
  process.exit(2);
}
const missing = Object.keys(CHECKS).filter((file) => !existsSync(join(folder, file)));
if (missing.length > 0) {
  console.error(`Nothing was compared with Azure's replies, because ${folder} has no ${missing.join(' and no ')}.`);
  process.exit(2);
}

for (const [file, check] of Object.entries(CHECKS)) {
  const { compared, skipped, differences } = await check(folder);
  for (const difference of differences) console.error(difference);
  console.log(`${file}: ${compared} replies compared, ${differences.length} differences; ${skipped} not used by dbfs`);
  if (compared === 0 || differences.length > 0) process.exitCode = 1;
}
