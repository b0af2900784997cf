import type { Command } from 'commander';
import { examples } from '../command.js';
import { withDaemonFlags, type DaemonFlags } from './daemon-settings.js';

const USER = ['--user', "your own service, not the machine's"] as const;

export function registerServiceCommands(program: Command): void {
  const group = program
    .command('service')
    .description('have systemd run the daemon from boot on')
    .addHelpText('after', examples('sudo dbfs service install'));

  withDaemonFlags(group.command('install').option(...USER))
    .description('write, enable and start a unit with these flags; as root, also keep updatedb out of the mounts')
    .addHelpText('after', examples('sudo dbfs service install --allow-other', 'dbfs service install --user'))
    .action(async ({ user, ...flags }: DaemonFlags & { user?: true }) => {
      await (await import('../service/install.js')).installService(user ? 'user' : 'system', flags);
    });

  group
    .command('uninstall')
    .description('stop the service and undo "install"; mounts and secrets stay')
    .option(...USER)
    .addHelpText('after', examples('sudo dbfs service uninstall'))
    .action(async ({ user }: { user?: true }) => {
      await (await import('../service/install.js')).uninstallService(user ? 'user' : 'system');
    });
}
