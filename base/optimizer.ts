/**
 * When V8's optimizing compiler runs. It takes a core for a fifth of a second at the first transfer or burst of small files,
 * whose time goes to TLS, the kernel and round trips, so it slows them. It waits until there is work that repays it.
 */
import { setFlagsFromString } from 'node:v8';

const BUSY_AFTER_CPU_MS = 2000;
const LOOK_EVERY_MS = 250;
/** From here on V8 has a middle tier, and code that reaches it while the optimizer is off stays there for good. */
const MAY_DEFER = parseInt(process.versions.node) < 23;

let timer: NodeJS.Timeout | undefined;

export function deferOptimizer(): void {
  if (!MAY_DEFER) return;
  const before = process.cpuUsage();
  const look = (): void => {
    const { user, system } = process.cpuUsage(before);
    if (user + system > BUSY_AFTER_CPU_MS * 1000) startOptimizer();
  };
  setFlagsFromString('--no-opt');
  timer ??= setInterval(look, LOOK_EVERY_MS).unref();
}

/** Before work that is bound by JavaScript. */
export function startOptimizer(): void {
  if (!timer) return;
  clearInterval(timer);
  timer = undefined;
  setFlagsFromString('--opt');
}
