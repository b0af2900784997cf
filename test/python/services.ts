/** Azurite, and a hierarchical account with its Entra ID. Prints one line of JSON, and ends when its input does. */
import { startAzurite } from '../support/azurite.js';
import { startDfs } from '../support/dfs/index.js';
import { startEntra } from '../support/entra.js';
import { loopbackTls } from '../support/tls.js';

const tls = loopbackTls();
const [azurite, entra] = await Promise.all([startAzurite(), startEntra()]);
const dfs = await startDfs({ hierarchical: true, tls, entra });
const { clientId, secret } = entra.addApp();
dfs.grant(clientId, 'contributor');

console.log(
  JSON.stringify({
    flat: { endpoint: azurite.endpoint, name: azurite.account, key: azurite.key },
    lake: { endpoint: dfs.endpoint, name: dfs.account, key: dfs.key },
    principal: { client_id: clientId, secret, token_endpoint: entra.tokenEndpoint },
    caFile: tls.caFile,
    cert: tls.cert,
    key: tls.key,
    env: entra.env,
  }),
);
process.stdin.on('end', () => void Promise.all([azurite.stop(), dfs.stop(), entra.stop()])).resume();
