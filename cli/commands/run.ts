import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { Writable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { Option, type Command } from 'commander';
import { codeOf, messageOf } from '../../base/thrown.js';
import { examples, UsageError } from '../command.js';

const PYTHON_PACKAGES = new URL(import.meta.url.endsWith('.ts') ? '../python' : '../../../cli/python', import.meta.url);
const PYTHON_FIX = 'install Python 3.10 or newer, or name one in PYSPARK_PYTHON';

/** Any Python can read this. It keeps the working folder off the path, where a `json.py` would do harm. */
const START = `
import sys
if sys.version_info < (3, 10): sys.exit("Notebooks cannot run on Python %d.%d; ${PYTHON_FIX}." % sys.version_info[:2])
sys.path[:] = [sys.argv[1]] + [folder for folder in sys.path if folder]
from dbfs._notebook.command import main
main()`;

/** A notebook runs in its own folder, where a relative path would mean something else. */
const FOLDER_VARIABLES = ['DBFS_HOME', 'JAVA_HOME', 'SPARK_HOME', 'SPARK_CONF_DIR', 'HADOOP_CONF_DIR'];

interface RunFlags {
  readonly param?: string[];
  readonly conf?: string[];
  readonly workspace?: string;
  readonly timezone?: string;
}

export function registerRunCommand(program: Command): void {
  program
    .command('run')
    .description('run a Databricks notebook, exported as .py, .sql, .scala or .ipynb')
    .argument('<notebook>')
    .option('--param <name=value>', "a widget's value; repeat for more", (pair, all: string[] = []) => [...all, pair])
    .option('--conf <key=value>', 'a setting for Spark; repeat for more', (pair, all: string[] = []) => [...all, pair])
    .addOption(new Option('--workspace <dir>', 'the folder that holds the exported /Workspace').env('DBFS_WORKSPACE'))
    .addOption(new Option('--timezone <zone>', 'such as Europe/Paris, in place of UTC').env('DBFS_TIMEZONE'))
    .addHelpText(
      'after',
      examples('dbfs run daily-load.py --param day=2024-05-01', 'dbfs run daily-load.py --conf spark.driver.memory=8g'),
    )
    .action(async (notebook: string, { param = [], conf = [], workspace, timezone }: RunFlags) => {
      if (workspace !== undefined && !statSync(workspace, { throwIfNoEntry: false })?.isDirectory()) {
        throw new UsageError(`--workspace cannot be "${workspace}"; give a folder.`);
      }
      const settings = parsePairs('--conf', 'spark.driver.memory=8g', conf);
      if (Object.keys(settings).some((key) => !key.startsWith('spark.'))) {
        throw new UsageError('--conf takes the settings of Spark; write those of Hadoop as spark.hadoop.KEY=VALUE.');
      }
      const variables = {
        DBFS_SPARK_CONF: JSON.stringify(settings),
        DBFS_WORKSPACE: workspace && resolve(workspace),
        DBFS_TIMEZONE: timezone,
      };
      process.exitCode = await runNotebook(resolve(notebook), parsePairs('--param', 'day=1', param), variables);
    });
}

/** The message does not repeat the text, which may be a credential. */
function parsePairs(flag: string, example: string, pairs: readonly string[]): Record<string, string> {
  const entries = pairs.map((pair, index): [string, string] => {
    const [, name = '', value] = /^([^=]*)=(.*)$/s.exec(pair) ?? [];
    if (name.trim() && value !== undefined) return [name.trim(), value];
    throw new UsageError(`${flag} number ${index + 1} is not NAME=VALUE; write it as in ${flag} ${example}.`);
  });
  return Object.fromEntries(entries);
}

async function runNotebook(
  notebook: string,
  parameters: Record<string, string>,
  variables: NodeJS.ProcessEnv,
): Promise<number> {
  const named = process.env.PYSPARK_PYTHON?.trim() || 'python3';
  const python = named.includes('/') ? resolve(named) : named;
  const env: NodeJS.ProcessEnv = { ...process.env, ...variables, PYSPARK_PYTHON: python };
  for (const name of FOLDER_VARIABLES) if (env[name]) env[name] = resolve(env[name]);

  const child = spawn(python, ['-c', START, fileURLToPath(PYTHON_PACKAGES)], {
    env,
    stdio: ['ignore', 'inherit', 'inherit', 'pipe'],
  });
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) process.on(signal, () => child.kill(signal));
  // The socket stays open, so that Python learns of this process's death.
  const socket = child.stdio[3];
  if (socket instanceof Writable) socket.on('error', () => {}).write(`${JSON.stringify({ notebook, parameters })}\n`);
  try {
    await once(child, 'exit');
  } catch (error) {
    const cause = codeOf(error) === 'ENOENT' ? 'was not found' : `cannot be started (${messageOf(error)})`;
    throw new Error(`Notebooks need Python, and "${named}" ${cause}; ${PYTHON_FIX}.`, { cause: error });
  } finally {
    socket?.destroy();
  }
  if (child.signalCode) throw new Error(`Python was ended by ${child.signalCode}.`);
  return child.exitCode === 0 || child.exitCode === 2 ? child.exitCode : 1;
}
