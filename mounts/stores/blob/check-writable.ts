/** Finds out at `open` that a write would be refused, since shells and Rust do not look at what `close` returns. */
import { hasCode } from '../store-error.js';
import type { WriteUse } from '../store.js';
import type { Container } from './container.js';
import { setMetadataRequest } from './requests.js';

/** The permission that a SAS may have in place of `w`. */
const NARROWER = { create: 'c', replace: 'w', append: 'a' } as const;

export async function checkWritable(
  container: Container,
  name: string,
  use: WriteUse,
  doubted: boolean,
): Promise<void> {
  try {
    const permissions = await container.sasField('sp');
    if (permissions === undefined || permissions.includes('w') ? !doubted : permissions.includes(NARROWER[use])) return;
    // Azure has the last word, also because a refusal makes us read the secret again. No blob has this ETag.
    await container.gateway.send(setMetadataRequest(container.urlOf(name), {}, '"0x0"'));
  } catch (error) {
    if (hasCode(error, 'EACCES')) throw error;
  }
}
