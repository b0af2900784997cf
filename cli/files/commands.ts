/** The file commands. What they do is loaded only when one runs. */
import { InvalidArgumentError, Option, type Command } from 'commander';
import { examples } from '../command.js';
import { withOptionFlags, type OptionFlags } from '../hadoop-options.js';
import type { CopyFlags } from './actions.js';
import type { ViewFlags } from './views.js';

const NO_CHECK_MD5 = ['--no-check-md5', 'take a blob whose stored MD5 is known to be stale'] as const;

async function run(action: (actions: typeof import('./actions.js')) => Promise<void>): Promise<void> {
  await action(await import('./actions.js'));
}

async function view(action: (views: typeof import('./views.js')) => Promise<void>): Promise<void> {
  await action(await import('./views.js'));
}

/** Shells' own `ls`, `cp` and `rm` take -R. */
function recursive(command: Command, description: string): Command {
  return command
    .option('-r, --recursive', description)
    .addOption(new Option('-R').implies({ recursive: true }).hideHelp());
}

function withSizes(command: Command): Command {
  return command.helpOption('--help').option('-h, --human-readable', 'sizes such as 1.5 MiB');
}

function between(least: number, most: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text.trim()) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${least} to ${most}.`);
  };
}

function fileCommand(program: Command, usage: string, description: string, ...shown: string[]): Command {
  const command = program.command(usage).description(description).optionsGroup('Options for storage URIs:');
  return withOptionFlags(command)
    .optionsGroup('Options:')
    .addHelpText('after', examples(...shown));
}

function scoped(command: Command): Command {
  const more = (pattern: string, earlier: string[] = []): string[] => [...earlier, pattern];
  return command
    .option('--dry-run', 'change nothing, and print each change that would be made')
    .option('--include <glob>', 'only what matches; may be repeated', more)
    .option('--exclude <glob>', 'leave what matches alone; may be repeated', more);
}

function copyOptions(command: Command): Command {
  return scoped(command)
    .option(...NO_CHECK_MD5)
    .option('-j, --jobs <count>', 'files at a time (default: 64, of which 8 large ones)', between(1, 64))
    .option('-q, --quiet', 'no progress bar and no summary');
}

function transferCommand(command: Command, name: 'cp' | 'mv'): void {
  const rules = [
    'dbfs:/… and paths within a mount point are DBFS paths; other paths without a scheme are local.',
    "A file goes into a folder that exists. One folder's contents go into the target.",
    'Several sources, or any with --into, go into the target under their own names.',
    'With a target that ends in /, say which you mean: FOLDER/. for its contents, or --into.',
  ];
  recursive(command, name === 'mv' ? 'not needed: folders are always moved whole' : 'copy folders')
    .usage('[options] <source...> <target>')
    .option('--into', 'put each source into the target under its own name, even a single folder')
    .addOption(
      new Option(
        '--overwrite',
        `replace files that differ (the default${name === 'mv' ? ', except in a folder' : ''})`,
      ).conflicts('clobber'),
    )
    .option('-n, --no-clobber', 'keep files that differ, and fail');
  copyOptions(command)
    .addHelpText('after', `\n${rules.join('\n')}`)
    .action((paths: string[], flags: CopyFlags) => run(({ copy }) => copy(paths, flags, name)));
}

export function registerFileCommands(program: Command): void {
  const listed = ['dbfs ls -lh /mnt/data', 'dbfs ls abfss://data@ACCOUNT.dfs.core.windows.net/raw --identity cli'];
  withSizes(fileCommand(program, 'ls [path]', 'list a folder', ...listed))
    .option('-l, --long', 'with kind, size and time')
    .option('-R, --recursive', 'with all that lies below it')
    .option('--json', 'as JSON')
    .action((path: string | undefined, flags: ViewFlags) => view(({ ls }) => ls(path ?? '/', flags)));

  withSizes(fileCommand(program, 'du <path...>', 'add up bytes and files', 'dbfs du -h /mnt/data'))
    .option('-s, --summarize', 'only the sum, and not each folder in it')
    .option('--json', 'as JSON')
    .action((paths: string[], flags: ViewFlags) => view(({ du }) => du(paths, flags)));

  fileCommand(program, 'stat <path>', "show a file's size, times and blob properties", 'dbfs stat /mnt/data/a.csv')
    .option('--json', 'as JSON')
    .action((path: string, flags: ViewFlags) => view(({ stat }) => stat(path, flags)));

  fileCommand(program, 'cat <path...>', 'write files to standard output', 'dbfs cat /mnt/data/a.csv | wc -l')
    .option(...NO_CHECK_MD5)
    .action((paths: string[], flags: OptionFlags) => run(({ cat }) => cat(paths, flags)));

  fileCommand(
    program,
    'head <path>',
    'write the start of a file to standard output',
    'dbfs head -c 200 /mnt/data/a.csv',
  )
    .option('-c, --max-bytes <count>', 'how many bytes', between(0, Number.MAX_SAFE_INTEGER), 65_536)
    .action((path: string, flags: OptionFlags & { maxBytes: number }) => run(({ cat }) => cat([path], flags)));

  fileCommand(
    program,
    'put <path> [text]',
    'write text, or else standard input, to a file',
    'date | dbfs put /tmp/now --overwrite',
  )
    .option('--overwrite', 'replace the file if it exists')
    .action((path: string, text: string | undefined, flags: OptionFlags) => run(({ put }) => put(path, text, flags)));

  const copying = 'copy files, skipping those that are already the same';
  transferCommand(fileCommand(program, 'cp <paths...>', copying, 'dbfs cp -r ./flights /mnt/data/flights'), 'cp');

  const moving = 'move files, deleting each only once it is stored';
  transferCommand(fileCommand(program, 'mv <paths...>', moving, 'dbfs mv /mnt/landing/day1 /mnt/archive/day1'), 'mv');

  const syncing = "make a folder's contents those of another";
  copyOptions(
    fileCommand(program, 'sync <source> <target>', syncing, "dbfs sync site /mnt/web --delete --exclude '*.tmp'"),
  )
    .option('--delete', 'delete what only the target has, once everything is copied')
    .option('--force', 'with --delete: also if the source has no files')
    .action((source: string, target: string, flags: CopyFlags) =>
      run(({ copy }) => copy([source, target], flags, 'sync')),
    );

  const removing = fileCommand(program, 'rm <path...>', 'remove files or folders', 'dbfs rm -r /mnt/data/old');
  recursive(scoped(removing), 'remove a folder with all that is in it')
    .option('-f', 'a path that does not exist is no error')
    .option('--force', 'with -r: empty a whole mount or container')
    .action((paths: string[], flags: OptionFlags) => run(({ rm }) => rm(paths, flags)));

  fileCommand(program, 'warm <path...>', 'fill the cache with files or folders', 'dbfs warm /mnt/data/train')
    .option('-q, --quiet', 'no progress bar and no summary')
    .action((paths: string[], flags: OptionFlags) => run(({ warm }) => warm(paths, flags)));

  fileCommand(program, 'mkdirs <path...>', 'make folders and their parents', 'dbfs mkdirs /mnt/data/2024/01')
    .alias('mkdir')
    .option('-p, --parents', 'not needed: parents are always made')
    .action((paths: string[], flags: OptionFlags) => run(({ mkdirs }) => mkdirs(paths, flags)));
}
