/** The process of one stage: `stage.ts NAME` installs what it needs, and `stage.ts NAME BUDGET EXTENT_FILE` runs it. */
import { writeFileSync } from 'node:fs';
import { STAGES, type Stage, type StageName } from './stages.js';

const [name, budget, extentFile] = process.argv.slice(2);
const stage: Stage = STAGES[name as StageName];
if (budget) writeFileSync(extentFile, await stage.run(JSON.parse(budget)));
else await stage.prepare?.();
