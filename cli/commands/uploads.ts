import type { Command } from 'commander';
import { UPLOADS_ROUTE, type UploadListing } from '../../daemon/protocol.js';
import { formatSize } from '../../daemon/size.js';
import { daemon, examples, UsageError } from '../command.js';
import { print, printJson, printTable } from '../terminal.js';

export function registerUploadCommands(program: Command): void {
  const group = program
    .command('uploads')
    .description('list, retry, save or discard changes that Azure does not have yet')
    .addHelpText('after', examples('dbfs uploads', 'dbfs uploads retry 7'));

  group
    .command('list', { isDefault: true })
    .description("list this daemon's pending and failed uploads, with the reasons")
    .option('--json', 'print JSON')
    .addHelpText('after', examples('dbfs uploads list --json'))
    .action(async ({ json }: { json?: true }) => {
      const { uploads } = await daemon().get<{ uploads: UploadListing[] }>(UPLOADS_ROUTE);
      if (json) return printJson(uploads);
      if (uploads.length === 0) return print('Everything is stored.');
      printTable([['ID', 'STATE', 'ACTION', 'SIZE', 'SINCE', 'PATH', 'REASON'], ...uploads.map(row)], [0, 3]);
    });

  group
    .command('retry')
    .description('try a failed upload again, or all of them, and wait for the result')
    .argument('[id]', 'from the list', parseId)
    .option('--all', 'every failed upload, oldest first')
    .option('--overwrite', "replace another writer's version")
    .addHelpText('after', examples('dbfs uploads retry --all', 'dbfs uploads retry 7 --overwrite'))
    .action(async (id: number | undefined, { all, overwrite = false }: { all?: true; overwrite?: boolean }) => {
      if ((id === undefined) !== (all === true))
        throw new UsageError('Give either an id from "dbfs uploads" or --all.');
      if (all) return (await import('./retry-uploads.js')).retryAllUploads(overwrite);
      await daemon().post(`${UPLOADS_ROUTE}/retry`, { id, overwrite });
      print(`Upload ${id} is stored.`);
    });

  group
    .command('save')
    .description("copy an upload's bytes to a new file; the upload stays in the list")
    .argument('<id>', 'from the list', parseId)
    .argument('<file>', 'a path on this machine that does not exist yet')
    .addHelpText('after', examples('dbfs uploads save 7 ~/report.csv'))
    .action(async (id: number, file: string) => {
      const { saveUpload } = await import('./save-upload.js');
      print(`${formatSize(await saveUpload(id, file))} saved to ${file}`);
    });

  group
    .command('discard')
    .description('drop a failed upload and its bytes for good')
    .argument('<id>', 'from the list', parseId)
    .addHelpText('after', examples('dbfs uploads discard 7'))
    .action(async (id: number) => {
      await daemon().post(`${UPLOADS_ROUTE}/discard`, { id });
      print(`Upload ${id} has been discarded.`);
    });
}

function parseId(text: string): number {
  if (/^\d{1,15}$/.test(text.trim())) return Number(text);
  throw new UsageError(`"${text}" is not an upload's id; give a number from "dbfs uploads".`);
}

function row({ id, state, action, size, since, path, reason }: UploadListing): string[] {
  return [String(id), state, action, action === 'write' ? formatSize(size) : '', since, path, reason ?? ''];
}
