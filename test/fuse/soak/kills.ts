import { DRIVERS } from '../../support/daemon.js';
import { largeFileSurvivesKills, survivesKills } from '../mounted/crashes.js';
import { startLake } from '../mounted/lake.js';
import { batches, type Budget } from './budget.js';

const [KILLS, LARGE_FILE_KILLS] = [10, 2];

export async function kills(budget: Budget) {
  let [done, calls] = [0, 0];
  for (const [driver, seed] of batches(budget, DRIVERS)) {
    console.log(`${driver}, seed ${seed}`);
    const lakes = await Promise.all([startLake('blob'), startLake('datalake')]);
    try {
      calls += await survivesKills(lakes, { kills: KILLS, seed, driver });
      const large = { kills: LARGE_FILE_KILLS, seed, driver: DRIVERS[0], writeBack: seed % 4 < 2 };
      await largeFileSurvivesKills(lakes[seed % 2], large);
    } finally {
      await Promise.all(lakes.map((lake) => lake.stop()));
    }
    done++;
  }
  return `${done * KILLS} kills, ${calls} acknowledged calls; ${done * LARGE_FILE_KILLS} kills with a file larger than the disk`;
}
