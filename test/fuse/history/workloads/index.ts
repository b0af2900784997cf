import { appends } from './appends.js';
import { attributes } from './attributes.js';
import { claims } from './claims.js';
import { credentials } from './credentials.js';
import { growth } from './growth.js';
import { links } from './links.js';
import { locks } from './locks.js';
import { markers } from './markers.js';
import { moves } from './moves.js';
import { pages } from './pages.js';
import { saves } from './saves.js';

export const WORKLOADS = {
  links,
  appends,
  pages,
  locks,
  saves,
  growth,
  moves,
  markers,
  claims,
  attributes,
  credentials,
};

export type WorkloadName = keyof typeof WORKLOADS;
