import http from 'node:http';
import https from 'node:https';
import { agentFor } from '../../base/agents.js';
import type { Finding } from '../protocol.js';

/** Entra ID allows five minutes, and Storage fifteen. */
const MOST_SKEW_SECONDS = 300;
const TIMEOUT_MS = 5000;
const MOST_ASKED = 4;

/** Compares this machine's clock with the Date that the mounts' own accounts put on any reply. */
export async function checkClock(endpoints: readonly string[]): Promise<Finding> {
  const subject = 'clock';
  if (endpoints.length === 0) return { level: 'ok', subject, message: 'Not checked: no mount to compare it with.' };
  const skew = await Promise.any([...new Set(endpoints)].slice(0, MOST_ASKED).map(skewFrom)).catch(() => undefined);
  if (skew === undefined) return { level: 'warning', subject, message: 'Not checked: no account told its time.' };
  const off = `It is ${Math.abs(skew)} s ${skew < 0 ? 'behind' : 'ahead of'} Azure's`;
  if (Math.abs(skew) <= MOST_SKEW_SECONDS) return { level: 'ok', subject, message: `${off}.` };
  return {
    level: 'problem',
    subject,
    message: `${off}, so signatures and tokens fail; run "timedatectl set-ntp true".`,
  };
}

function skewFrom(endpoint: string): Promise<number> {
  return new Promise((resolve, reject) => {
    const url = new URL(endpoint);
    const options = { method: 'HEAD', agent: agentFor(url), signal: AbortSignal.timeout(TIMEOUT_MS) };
    const asking = (url.protocol === 'https:' ? https : http).request(endpoint, options, (reply) => {
      const theirs = Date.parse(reply.headers.date ?? '');
      options.agent.destroy();
      if (Number.isNaN(theirs)) reject(new Error('no date'));
      else resolve(Math.trunc((Date.now() - theirs) / 1000));
    });
    asking.on('error', reject).end();
  });
}
