import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';

const MODULE = new URL('../../dist/base/optimizer.js', import.meta.url).href;

function isOptimized(after: string) {
  const script = `
    import { deferOptimizer, startOptimizer } from ${JSON.stringify(MODULE)};
    function hotLoop(n) { let sum = 0; while (n-- > 0) sum ^= n; return sum; }
    const work = () => { for (let n = 0; n < 50_000; n++) hotLoop(100); };
    deferOptimizer();
    work();
    ${after};
    work();`;
  const flags = ['--trace-opt', '--no-concurrent-recompilation', '--input-type=module', '-e', script];
  return /hotLoop.*TURBOFAN/.test(execFileSync(process.execPath, flags, { encoding: 'utf8' }));
}

test.each([
  ['nothing', '', parseInt(process.versions.node) >= 23],
  ['a call', 'startOptimizer()', true],
  [
    'much work',
    'process.cpuUsage = () => ({ user: 3e6, system: 0 }); await new Promise((go) => setTimeout(go, 300))',
    true,
  ],
])('after %s, whether hot code is optimized', (_, after, wanted) => {
  expect(isOptimized(after)).toBe(wanted);
});
