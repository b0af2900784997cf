/** The route that watchers ask, and the tracing of the requests that read or write files. */
import { Router, type Request, type RequestHandler } from 'express';
import { unescape } from 'node:querystring';
import { z } from 'zod';
import type { TracedCall } from '../../fuse/drivers/driver.js';
import { isWithin } from '../../mounts/stores/paths.js';
import { TraceFeed } from '../metrics/trace-feed.js';
import type { Tracer } from '../metrics/tracer.js';
import { TRACE_ROUTE } from '../protocol.js';
import { errnoOf } from './errors.js';
import { FILE_ROUTES } from './gate.js';
import { anyPath, normalPath } from './path-parameter.js';
import { parameters } from './request.js';
import { processOf } from './requester.js';

const Position = z.object({ recording: z.string(), lines: z.coerce.number().int().nonnegative() });
/** What any of the file routes may have been given. */
const Given = z
  .object({ name: z.string(), path: anyPath, source_path: anyPath, paths: z.array(anyPath) })
  .partial()
  .catch({});
const LONGEST_NAME = 32;

export function traceRoutes(tracer: Tracer, mounts: ReadonlyMap<string, unknown>): RequestHandler {
  const feed = new TraceFeed(tracer);
  return Router()
    .get(TRACE_ROUTE, (request, response) => {
      response.json(feed.after('recording' in request.query ? parameters(request, Position) : undefined));
    })
    .use(FILE_ROUTES, (request, response, next) => {
      if (!tracer.active) return next();
      const span = tracer.begin(socketCall(request, mounts));
      response.once('close', () => span.end(errnoOf(response.locals.failure)));
      span.run(next);
    });
}

/** Its name and path are in a body that has yet to be read. A storage URI is never shown, since it may hold a SAS. */
function socketCall(request: Request, mounts: ReadonlyMap<string, unknown>): TracedCall {
  const [, route = '', ...names] = request.path.split('/');
  const isFilesApi = request.baseUrl.toLowerCase() === '/api/2.0/fs';
  const given = (): z.output<typeof Given> => ({ ...Given.parse(request.query), ...Given.parse(request.body) });
  return {
    door: 'socket',
    pid: processOf(request),
    get call() {
      const name = isFilesApi ? `${request.method.toLowerCase()}-${route}` : route === 'command' && given().name;
      return (name || route).slice(0, LONGEST_NAME);
    },
    get path() {
      if (isFilesApi) return normalPath(unescape(names.join('/')));
      const { path, source_path, paths = [] } = given();
      const spelt = [path ?? source_path ?? [], paths].flat().map((each) => each.replace(/^dbfs:/i, ''));
      const absolute = spelt.filter((each) => each.startsWith('/')).map(normalPath);
      const isMounted = (each: string): boolean => [...mounts.keys()].some((point) => isWithin(each, point));
      return absolute.find(isMounted) ?? absolute[0] ?? '';
    },
  };
}
