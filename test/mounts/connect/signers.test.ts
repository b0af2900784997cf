import pino from 'pino';
import { expect, test } from 'vitest';
import { signerFor } from '../../../mounts/connect/signers.js';
import { defineAccess } from '../../../mounts/definition/definition.js';
import { Entra } from '../../../secrets/entra/entra.js';

test("an account's containers share one token until the secret changes", () => {
  const { access } = defineAccess({ source: 'abfss://data@lakeaccount.dfs.core.windows.net' });
  const signer = (secret: string, shared?: object) =>
    signerFor({ kind: 'client-secret', secret } as never, access, new Entra(), pino({ enabled: false }), shared);
  const shared = {};
  const first = signer('a', shared);
  expect([signer('a', shared), signer('a'), signer('b', shared)].map((each) => each === first)).toEqual([
    true,
    false,
    false,
  ]);
});
