import type { Command } from 'commander';
import { daemon, examples } from '../command.js';
import { print, printJson } from '../terminal.js';

export function registerDoctorCommand(program: Command): void {
  program
    .command('doctor')
    .description(
      "check FUSE, the daemon's version and descriptors, scopes, credentials, the clock, disk space, unsaved uploads and updatedb",
    )
    .option('--json', 'print JSON')
    .addHelpText(
      'after',
      `\nIt exits 1 if it finds a problem, and works with the daemon down.\n${examples('dbfs doctor')}`,
    )
    .action(async ({ json }: { json?: true }) => {
      const { diagnose } = await import('../../daemon/doctor/diagnose.js');
      const findings = await diagnose(daemon());
      if (json) printJson(findings);
      else for (const { level, subject, message } of findings) print(`${level.padEnd(8)} ${subject}: ${message}`);
      if (findings.some(({ level }) => level === 'problem')) process.exitCode = 1;
    });
}
