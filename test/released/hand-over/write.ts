/** `npx tsx test/released/hand-over/write.ts` writes the fixture of the present version. A released one is never rewritten. */
import { writeFileSync } from 'node:fs';
import { HandOver } from '../../../daemon/process/succession.js';
import { saveFilesystem } from '../../../fuse/hand-over/save.js';
import { Machine, POINT } from '../../fuse/machine.js';
import { startStores } from '../../support/stores.js';

const stores = await startStores('blob', { link: true });
const { store } = await stores.place();
const machine = await Machine.on(Object.assign(store, { id: 'https://127.0.0.1/account/lake/' }), { writeBack: true });
Object.assign(machine.vfs.root.mount.store, { id: 'file:///root' });
await machine.write('linked', 'x');
await machine.link('linked', 'twin');

stores.link!.intercept(({ method }) => (method === 'PUT' ? new Promise(() => {}) : undefined));
await machine.write('queued.tmp', 'queued', 'wx');
await machine.write('_SUCCESS', '');
await machine.rename('queued.tmp', 'queued');
const handle = await machine.handle('open', 'w');
await handle.write(0, Buffer.from('before '));
const begun = await machine.files.create(`${POINT}/begun`, { overwrite: false });
await begun.write(Buffer.from('begun'));
begun.keepAs(1);

const file = { id: handle.id, direct: false, opener: 7, processes: [7], tables: [9n], anonymous: false, mapped: false };
const record = HandOver.encode({
  version: HandOver.shape.version.value,
  filesystem: saveFilesystem(machine.vfs, [handle], []),
  driver: {
    minor: 38,
    files: [file],
    folders: [{ id: 2, open: { folder: 1, keys: ['mnt/'] } }],
    suspectPages: [],
    unanswered: [{ message: Buffer.alloc(40), interrupted: false }],
  },
  logins: undefined,
});
writeFileSync(new URL(`${record.version}.json`, import.meta.url), `${JSON.stringify(record, null, 2)}\n`);
await stores.stop();
process.exit();
