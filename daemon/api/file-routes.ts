/** Every route that reads or writes files. They go through the VFS, so they see what programs on the mount see. */
import { join } from 'node:path';
import { Router } from 'express';
import { UNKNOWN_USER, type User } from '../../base/users.js';
import { Files } from '../../fuse/files.js';
import type { Vfs } from '../../fuse/vfs.js';
import { CopyMemory } from '../files/copy-memory.js';
import { FILES_ROUTE } from '../files/protocol.js';
import { dbfsRoutes } from './dbfs-routes.js';
import type { OpenDirect } from './direct-access.js';
import { Readers } from './files/readers.js';
import { fileApi } from './files/routes.js';
import { Sites } from './files/sites.js';
import { fsRoutes } from './fs-routes.js';
import { WriteHandles } from './handles.js';
import { perUser, type Routes } from './per-user.js';

interface Parts {
  readonly vfs: Vfs;
  readonly root: string;
  readonly spoolFolder: string;
  readonly openDirect: (user: User) => OpenDirect;
}

/** `stop` drops the files that were begun and never closed. */
export function fileRoutes(parts: Parts): Routes {
  const { vfs } = parts;
  const byUid = new Map<number, WriteHandles>();
  const handlesOf = (uid: number): WriteHandles => {
    const known = byUid.get(uid);
    if (known) return known;
    const handles = new WriteHandles();
    for (const [id, file] of new Files(vfs, vfs.root, { ...UNKNOWN_USER, uid }).resumed()) handles.adopt(id, file);
    byUid.set(uid, handles);
    return handles;
  };
  // Those from before a restart must lapse even if their user never comes back.
  for (const { uid } of vfs.resumable.values()) if (uid !== undefined) handlesOf(uid);
  const memory = new CopyMemory(join(parts.spoolFolder, 'copies.db'));
  const routes = perUser((user) => routesOf(user, handlesOf(user.uid), memory, parts));
  return {
    router: routes.router,
    stop() {
      routes.stop();
      memory.close();
    },
  };
}

function routesOf(user: User, handles: WriteHandles, memory: CopyMemory, parts: Parts): Routes {
  const sites = new Sites(parts.vfs, parts.root, parts.openDirect(user), user, memory);
  const readers = new Readers();
  const router = Router();
  router.use('/api/2.0/dbfs', dbfsRoutes(sites.dbfs, handles, parts.spoolFolder));
  router.use('/api/2.0/fs', fsRoutes(sites.dbfs));
  router.use(FILES_ROUTE, fileApi(sites, readers, handles));
  return {
    router,
    stop() {
      readers.stop();
      handles.stop();
    },
  };
}
