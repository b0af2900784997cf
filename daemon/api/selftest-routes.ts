/** `dbfs selftest` runs in the daemon, whose identity, proxy and trust are the ones that the mount uses. */
import { Router } from 'express';
import { z } from 'zod';
import { parseMountPoint } from '../../mounts/definition/mount-point.js';
import { intact } from '../../mounts/definition/mount-table.js';
import { isWithin } from '../../mounts/stores/paths.js';
import { invalid } from '../daemon-error.js';
import type { AttachedMounts } from '../mounts/attached-mounts.js';
import type { SelftestResult } from '../protocol.js';
import type { SharedState } from '../shared-state.js';
import { jsonBody, parameters } from './request.js';

const id = z.string().max(100);

export function selftestRoutes({ table, attached }: SharedState & { readonly attached: AttachedMounts }): Router {
  const running = new Map<string, AbortController>();
  return Router()
    .post('/api/dbfs/selftest', jsonBody(8192), async (request, response) => {
      const given = parameters(request, z.object({ path: z.string(), id: id.default('') }));
      const path = parseMountPoint(given.path);
      const within = intact(table.allWithContainers().findLast(({ mountPoint }) => isWithin(path, mountPoint)));
      const mount = within ?? table.get(path);
      if (mount.allContainers) throw invalid(`${mount.mountPoint} is an account; name one of the containers in it.`);
      const { account } = attached.connect(mount).connection;
      const stop = new AbortController();
      running.set(given.id, stop);
      response.on('close', () => {
        stop.abort();
        running.delete(given.id);
      });
      const { selftest } = await import('../../mounts/selftest/selftest.js');
      const folder = path.slice(mount.mountPoint.length + 1);
      const results: SelftestResult[] = await selftest(account, {
        folder,
        readOnly: mount.readOnly,
        signal: stop.signal,
      });
      response.json({ results });
    })
    .post('/api/dbfs/selftest/stop', jsonBody(1024), (request, response) => {
      running.get(parameters(request, z.object({ id })).id)?.abort();
      response.json({});
    });
}
