/** Talking to systemd. */
import { execFile } from 'node:child_process';
import { existsSync, renameSync, writeFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { codeOf, messageOf } from '../../base/thrown.js';
import type { Scope } from './unit.js';

export function isSystemdRunning(scope: Scope): boolean {
  const { XDG_RUNTIME_DIR: runtime } = process.env;
  return scope === 'system' ? existsSync('/run/systemd/system') : !!runtime && existsSync(`${runtime}/systemd/private`);
}

export async function isBooting(): Promise<boolean> {
  if (!isSystemdRunning('system')) return false;
  const state = await systemctl('system', ['show', '--property=SystemState', '--value'], 5000).catch(() => '');
  return /^(initializing|starting)/.test(state);
}

/** Where no systemd runs, as in an image that is being built, it can still enable and disable units. */
export async function systemctl(scope: Scope, words: string[], timeout = 0): Promise<string> {
  const args = [...(scope === 'user' ? ['--user'] : []), ...words];
  const env = { ...process.env, ...(!isSystemdRunning(scope) && { SYSTEMD_OFFLINE: '1' }) };
  try {
    return (await promisify(execFile)('systemctl', args, { timeout, env })).stdout;
  } catch (error) {
    const command = `"systemctl ${args.join(' ')}"`;
    if (codeOf(error) === 'ENOENT')
      throw new Error('systemctl is missing; have your init system run "dbfs daemon run".');
    if (error instanceof Error && 'killed' in error && error.killed) {
      throw new Error(
        `${command} did not end in ${timeout / 1000} s; an fstab line must have _netdev, to wait for the network.`,
      );
    }
    throw new Error(`${command} failed: ${messageOf(error).split('\n').slice(1).join(' ').trim()}`);
  }
}

/** Starts a unit that is not installed. It is gone after a reboot. */
export async function startUninstalled(name: string, text: string, timeout: number): Promise<void> {
  const file = `/run/systemd/system/${name}`;
  // Several lines may do this at once, and systemd must not read half a file.
  writeFileSync(`${file}.${process.pid}`, text);
  renameSync(`${file}.${process.pid}`, file);
  const stale = await systemctl('system', ['show', '--property=NeedDaemonReload', '--value', name], timeout);
  if (stale.startsWith('yes')) await systemctl('system', ['daemon-reload'], timeout);
  await systemctl('system', ['start', name], timeout);
}
