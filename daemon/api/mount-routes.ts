import { Router } from 'express';
import { join } from 'node:path';
import { z } from 'zod';
import { mountFlags, type MountFlags } from '../../mounts/definition/mount-flags.js';
import { intact, isDamaged, type StoredMount } from '../../mounts/definition/mount-table.js';
import type { AttachedMounts } from '../mounts/attached-mounts.js';
import { applyMountsFile } from '../mounts-file/apply.js';
import type { FstabMounts } from '../mounts/fstab-mounts.js';
import type { HostPaths } from '../mounts/host-paths.js';
import { mountTargets } from '../mounts/mount-targets.js';
import type { Changed, Mounts } from '../mounts/mounts.js';
import { MOUNTS_FILE_LIMIT, type ListedFlags, type Mounted, type MountListing } from '../protocol.js';
import type { SharedState } from '../shared-state.js';
import { promptOf } from './progress.js';
import { jsonBody, parameters } from './request.js';
import { isOperator, requesterOf } from './requester.js';
import { selftestRoutes } from './selftest-routes.js';

const MountBody = z.object({
  source: z.string(),
  mountPoint: z.string(),
  options: z.record(z.string(), z.string()).optional(),
  readOnly: z.boolean().optional(),
  writeBack: z.boolean().optional(),
  metadataTtlSeconds: z.number().optional(),
  sharedLocks: z.boolean().optional(),
  localLocks: z.boolean().optional(),
  syncAppendsSeconds: z.number().optional(),
  owner: z.string().optional(),
  enforcePermissions: z.boolean().optional(),
  allContainers: z.boolean().optional(),
});
const FstabBody = z.object({
  dir: z.string(),
  mode: z.enum(['mount', 'keep', 'remount']),
  booting: z.boolean(),
  readOnly: z.boolean(),
  mount: MountBody.optional(),
});
const UnmountBody = z.object({ mountPoint: z.string(), force: z.boolean().default(false) });
const ApplyBody = z.object({
  name: z.string().default('The mounts file'),
  text: z.string().max(MOUNTS_FILE_LIMIT),
  dryRun: z.boolean().default(false),
  prune: z.boolean().default(false),
});
const AnnouncementBody = z.discriminatedUnion('what', [
  z.object({ what: z.literal('mounts'), points: z.array(z.string()) }),
  z.object({ what: z.literal('secrets') }),
  z.object({ what: z.literal('everything') }),
]);

interface Parts extends SharedState {
  readonly root: string;
  readonly mounts: Mounts;
  readonly fstab: FstabMounts;
  readonly attached: AttachedMounts;
  readonly hostPaths: HostPaths;
}

function listedFlags(flags: MountFlags): ListedFlags {
  const { metadataTtlSeconds = null, syncAppendsSeconds = null, owner = null } = flags;
  return { ...flags, metadataTtlSeconds, syncAppendsSeconds, owner };
}

export function mountRoutes(parts: Parts): Router {
  const { root, mounts, fstab, table, attached, hostPaths } = parts;
  // An options file or a mounts file of 1 MiB grows when it is quoted.
  const body = jsonBody(4 * MOUNTS_FILE_LIMIT);

  const mounted = ({ definition: { source, mountPoint }, notices }: Changed): Mounted => ({
    source: source.uri,
    path: hostPaths.pathOf(mountPoint) ?? join(root, mountPoint),
    notices,
  });
  const listing = (mount: StoredMount): MountListing => {
    const { mountPoint } = mount;
    const { health = 'connecting', lastError = null } = attached.worstTraffic(mountPoint) ?? {};
    return {
      mountPoint,
      source: intact(mount)?.source.uri ?? '',
      encryptionType: '',
      ...listedFlags(mountFlags(intact(mount) ?? {})),
      hostPath: mountPoint === '/' ? root : (mount.fstab?.dir ?? hostPaths.pathOf(mountPoint) ?? null),
      fstab: mount.fstab !== undefined,
      hostFault: hostPaths.faultOf(mountPoint) ?? null,
      health: isDamaged(mount) ? 'failing' : health,
      lastError: isDamaged(mount) ? { message: mount.damage, time: new Date().toISOString() } : lastError,
    };
  };
  const rootListing: MountListing = {
    mountPoint: '/',
    source: 'DatabricksRoot',
    encryptionType: '',
    ...listedFlags(mountFlags({})),
    hostPath: root,
    fstab: false,
    hostFault: null,
    health: 'ok',
    lastError: null,
  };

  return Router()
    .use(selftestRoutes(parts))
    .get('/api/dbfs/mounts', async (request, response) => {
      await fstab.sweep();
      const all = [...(table.find('/') ? [] : [rootListing]), ...table.all().map(listing)];
      // An error may name another user's file.
      response.json({
        mounts: isOperator(requesterOf(request)) ? all : all.map((one) => ({ ...one, lastError: null })),
      });
    })
    .get('/api/dbfs/mount-targets', (_, response) => void response.json(mountTargets(parts)))
    .post('/api/dbfs/mounts/mount', body, async (request, response) => {
      await fstab.sweep();
      response.json(mounted(await mounts.mount(parameters(request, MountBody), promptOf(response))));
    })
    .post('/api/dbfs/mounts/update', body, async (request, response) => {
      response.json(mounted(await mounts.update(parameters(request, MountBody), promptOf(response))));
    })
    .post('/api/dbfs/mounts/unmount', body, async (request, response) => {
      const { mountPoint, force } = parameters(request, UnmountBody);
      response.json({ notices: await mounts.unmount(mountPoint, force) });
    })
    .post('/api/dbfs/mounts/refresh', body, async (_, response) => {
      response.json({ notices: await mounts.refresh(promptOf(response)) });
    })
    .post('/api/dbfs/fstab/mount', body, async (request, response) => {
      response.json(await fstab.mount(parameters(request, FstabBody)));
    })
    .post('/api/dbfs/fstab/finish', body, (request, response) => {
      response.json({ found: fstab.finish(parameters(request, FstabBody.pick({ dir: true })).dir) });
    })
    .post('/api/dbfs/cluster/changed', body, async (request, response) => {
      response.json({ notices: await mounts.take(parameters(request, AnnouncementBody)) });
    })
    .get('/api/dbfs/export', async (_, response) => {
      const { exportMountsFile } = await import('../mounts-file/export.js');
      response.json(exportMountsFile(parts));
    })
    .post('/api/dbfs/apply', body, async (request, response) => {
      const { name, text, dryRun, prune } = parameters(request, ApplyBody);
      const how = { prune, mode: dryRun ? 'plan' : 'checked', prompt: promptOf(response) } as const;
      const { parseMountsFile } = await import('../mounts-file/parse.js');
      response.json(await applyMountsFile(parts, parseMountsFile(name, text), how));
    });
}
