import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { resolve } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { BIN } from '../../support/daemon.js';
import { needs } from '../../support/needs.js';
import { lastLine, runCells, workspace } from './exports.js';

const isRunning = (pid: string) =>
  existsSync(`/proc/${pid}`) && !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));

describe.runIf(needs('python3', 'bash'))('dbfs run', () => {
  test('cells print in order, with their last values, and the exit value comes last', async () => {
    const { run } = workspace({
      'in/lib.py': 'answer = 42',
      'json.py': 'raise Exception("the working folder is on the path")',
      'in/job.py': [
        'from lib import answer\nprint("no newline", end=" ")',
        '%sh cat lib.py; echo; false',
        '  import pickle\n  class Row: pass\n  type(pickle.loads(pickle.dumps(Row()))).__name__',
        'answer;',
        'display([{"a": answer}]); displayHTML("<b>x</b>")',
        'sc = "spark"; repr(spark)',
        'try:\n  dbutils.notebook.exit({"n": 1})\nexcept Exception:\n  print("caught")',
        'print("after")',
      ],
    });
    expect(await run(['in/job.py'])).toMatchObject({
      status: 0,
      stdout:
        "no newline answer = 42\n'Row'\n a\n--\n42\n<b>x</b>\n'<SparkSession, which starts when it is used>'\n{'n': 1}\n",
      stderr: '',
    });
  });

  test('a module imports the names as it does on Databricks, and a restart forgets variables alone', async () => {
    const { run } = workspace({
      'lib.py': 'from databricks.sdk.runtime import *\nfrom pyspark.dbutils import DBUtils',
      'job.py': [
        'import lib\nlib.dbutils.widgets.text("a", "1")\nlib.display([lib.DBUtils(lib.spark).widgets.getAll()])',
        '%restart_python',
        'print("lib" in dir(), getArgument("a"))',
      ],
    });
    expect(await run(['job.py'])).toMatchObject({ stdout: 'a\n-\n1\nFalse 1\n', stderr: '' });
  });

  test('task values come from parameters, and the context has the path and the user', async () => {
    const cell = `
values, context = dbutils.jobs.taskValues, dbutils.notebook.entry_point.getDbutils().notebook().getContext()
values.set(key="rows", value=values.get(taskKey="load", key="days", debugValue=[]) + [values.get("load", "more", 3)])
print(context.notebookPath().get(), context.tags().apply("user"), context.jobId().getOrElse(None))`;
    const { run } = workspace({ 'Shared/job.py': [cell] });
    expect(await run(['Shared/job.py', '--workspace', '.', '--param', 'load.days=[1, "2"]'])).toMatchObject({
      stdout: `/Shared/job ${userInfo().username} None\n`,
      stderr: 'Note: No --param load.more was given, so that task value is its default.\nTask value rows=[1, "2", 3]\n',
    });
    expect(await run(['Shared/job.py', '--param', 'load.days=x'])).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('is not JSON'),
    });
    expect(await run(['Shared/job.py', '--conf', 'memory=1g'])).toMatchObject({ status: 2, stdout: '' });
  });

  test('a parameter beats the default, stays text, and outlives removeAll', async () => {
    const value = `a=b "c" $(d) \${e}\né`;
    const cell = `
import json
w = dbutils.widgets
w.text("day", "1"); w.removeAll(); w.text("day", 2); w.text("day", 3)
w.dropdown("n", 1, range(3)); w.combobox("c", "other", ["a"]); w.multiselect("m", "a,b", ["a", "b"], "Label")
w.text("gone", ""); w.remove("gone")
print(json.dumps([w.getAll(), getArgument("gone", "fallback")]))`;
    const { stdout } = await runCells([cell], '--param', `day=${value}`, '--param', 'extra=');
    expect(JSON.parse(stdout)).toEqual([{ day: value, extra: '', n: '1', c: 'other', m: 'a,b' }, 'fallback']);
  });

  test.each([
    ['def f():\n  return {}["k"]\nf()', "line 2 (line 7 of the file): KeyError: 'k'"],
    ['x = 1\nx x', 'line 2 (line 7 of the file): SyntaxError'],
    ['%python\n\nraise SystemExit(3)', 'line 3 (line 8 of the file): SystemExit: 3'],
    ['%sh -e\ntrue\n(exit 4)\necho on', 'line 3 (line 8 of the file): The shell exited with status 4.'],
    ['%pip no-such-command', 'pip exited with status 1.'],
    ['%frobnicate x', '%frobnicate'],
    ['%fs du /', 'dbfs does not support %fs du'],
    ['%run ./missing', 'Notebook not found: ./missing'],
    ['%run ./job', 'goes in a circle'],
    ['%run ./job\nprint(1)', '%run takes one notebook'],
    ['dbutils.credentials', 'dbfs does not support dbutils.credentials'],
    ['dbutils.jobs.taskValues.get("a", "b")', 'TypeError: The task value a.b is not known'],
    ['dbutils.entry_point.getDbutils().notebook().getContext().apiToken().get()', 'context has no apiToken'],
    ['dbutils.library.installPyPI("x")', 'dbfs does not support dbutils.library.installPyPI'],
    ['display([], streamName="s")', 'dbfs does not support display with streamName'],
    ['dbutils.widgets.get("day")', 'No input widget named day is defined'],
    ['dbutils.widgets.dropdown("d", "x", ["y"])', "'x' is not a choice of the widget d"],
    ['import os; os._exit(0)', 'Python exited with status 0.'],
    ['import os; os.kill(os.getpid(), 9)', 'Python was ended by signal 9'],
  ])('a failure names its cell, and ends the run: %j', async (cell, words) => {
    const { status, stdout, stderr } = await runCells(['print("before")', cell, 'print("after")']);
    expect([status, stdout]).toEqual([1, 'before\n']);
    expect(lastLine(stderr)).toMatch(/^Cell 2 of job\.py failed/);
    expect(lastLine(stderr)).toContain(words);
    expect(stderr).not.toContain('_notebook/');
  });

  test('%run shares the namespace, and its paths start from the notebook that holds them', async () => {
    const { run } = workspace({
      'Shared/far.sql': ['%python far = 1 / int(getArgument("by", "1"))'],
      'jobs/my lib/inner.py': ['inner = outer + "!"', '%run /Workspace/Shared/far', '%run /Shared/far'],
      'jobs/my lib/setup.py': ['dbutils.widgets.text("who", "nobody")\nouter = getArgument("who")', '%run ./inner'],
      'jobs/job.py': [
        'dbutils.widgets.text("who", "me")',
        '%run "./my lib/setup"\n$who = "a = b"',
        'print(inner, far, getArgument("who"))',
        '%run ../Shared/far $by="0"',
      ],
    });
    const { stdout, stderr } = await run(['jobs/job.py']);
    expect(stdout).toBe('a = b! 1.0 me\n');
    expect(lastLine(stderr)).toMatch(
      /^Cell 4 of job\.py failed .*: Cell 1 of \.\.\/Shared\/far\.sql failed at line 1 /,
    );
  });

  test("a workspace path never leads to another project's notebook", async () => {
    const { run } = workspace({
      'dev/billing/config.py': ['print("dev")'],
      'dev/billing/Repos/prod/other/config.py': ['print("stray")'],
      'dev/billing/job.py': ['%run /Repos/prod/billing/config', 'dbutils.notebook.run("/Workspace/Users/ann/config")'],
      'dev/billing/other.py': ['%run /Repos/prod/other/config'],
      'export/Repos/prod/billing/config.py': ['print("prod")'],
      'export/Users/ann/config.py': ['print("ann")'],
    });
    const missing = (words: RegExp) => ({ status: 1, stdout: '', stderr: expect.stringMatching(words) });
    expect(await run(['dev/billing/job.py'])).toMatchObject(missing(/not found: .*--workspace DIR/));
    expect((await run(['dev/billing/job.py', '--workspace', 'export'])).stdout).toBe('prod\nann\n');
    expect(await run(['dev/billing/other.py', '--workspace', 'export'])).toMatchObject(missing(/export\/Repos\/prod/));
    expect((await run(['dev/billing/job.py', '--workspace', 'none'])).status).toBe(2);
  });

  test("the time zone is UTC, not the machine's, unless one is chosen", async () => {
    const cells = ['import datetime; print(datetime.datetime.fromtimestamp(0).hour)', '%sh date -d @0 +%-H'];
    const { run } = workspace(
      { 'job.py': [...cells, 'dbutils.notebook.run("child")'], 'child.py': cells },
      { TZ: 'America/Los_Angeles' },
    );
    expect((await run(['job.py'])).stdout).toBe('0\n'.repeat(4));
    expect((await run(['job.py', '--timezone', 'asia/tokyo '])).stdout).toBe('9\n'.repeat(4));
    expect(await run(['job.py', '--timezone', 'Asia/Tokio'])).toMatchObject({
      status: 2,
      stdout: '',
      stderr: expect.stringMatching(/^'Asia\/Tokio' is not a time zone.*\n$/),
    });
  });

  test('a parameter that nothing read is named', async () => {
    const cell = 'dbutils.widgets.text("defined", ""); dbutils.widgets.get("a"); getArgument("b", "");';
    const flags = ['a', 'b', 'defined', 'dya'].flatMap((name) => ['--param', `${name}=1`]);
    expect(await runCells([cell], ...flags)).toMatchObject({
      status: 0,
      stderr: 'Note: The notebook never read --param defined, dya.\n',
    });
  });

  test('notebook.run has a namespace of its own, in parallel too, and raises for a failure', async () => {
    const { run } = workspace({
      'child.py': ['assert "mine" not in dir() and "day" not in dbutils.widgets.getAll()', '%run ./half'],
      'half.py': ['dbutils.notebook.exit(12 // int(getArgument("n")))'],
      'job.py': [
        'from concurrent.futures import ThreadPoolExecutor\nmine = 1',
        'list(ThreadPoolExecutor().map(lambda n: dbutils.notebook.run("child", 0, {"n": n}), [2, 3]))',
        'try:\n  dbutils.notebook.run("./child", 600, {"n": "0"})\nexcept Exception as error:\n  print(error)',
      ],
    });
    const { status, stdout } = await run(['job.py', '--param', 'day=1']);
    expect([status, stdout]).toEqual([
      0,
      expect.stringMatching(/^\['6', '4'\]\nCell 2 of child.py .*ZeroDivisionError/),
    ]);
  });

  test('a timeout ends the other notebook', async () => {
    const { run } = workspace({ 'slow.py': ['%sh sleep 600'], 'job.py': ['dbutils.notebook.run("slow", 0.5)'] });
    expect(lastLine((await run(['job.py'])).stderr)).toMatch(
      /^Cell 1 of job\.py failed .*slow\.py timed out after 0.5 s/,
    );
  });

  test.each(['SIGINT', 'SIGKILL'] as const)('%s leaves nothing running, however deep', async (signal) => {
    const { dir } = workspace({
      'slow.py': ['%sh echo $$; exec sleep 600'],
      'job.py': ['dbutils.notebook.run("slow", 0)'],
    });
    const command = spawn(process.execPath, [BIN, 'run', 'job.py'], { cwd: dir });
    const pid = String((await once(command.stdout, 'data'))[0]).trim();
    expect(isRunning(pid)).toBe(true);
    command.kill(signal);
    expect(String((await once(command.stderr, 'data'))[0])).toContain('Cell 1 of job.py was interrupted.');
    await vi.waitFor(() => expect(isRunning(pid)).toBe(false), 30_000);
  });

  test('a reader that leaves early does not cut the job short', () => {
    const { dir } = workspace({ 'job.py': ['for n in range(50_000): print(n)', '%sh touch done'] });
    const script = 'set -o pipefail; "$0" "$1" run job.py | head -1';
    expect(String(execFileSync('bash', ['-c', script, process.execPath, BIN], { cwd: dir }))).toBe('0\n');
    expect(existsSync(`${dir}/done`)).toBe(true);
  });

  test('a missing Python, PySpark or Java gets a sentence with the fix', async () => {
    const { dir, run } = workspace({
      'job.py': ['%sql select 1'],
      'without/pyspark.py': 'raise ModuleNotFoundError(name="pyspark")',
      'with/pyspark.py':
        'class SparkContext: _gateway = None\nclass sql:\n  class DataFrame: pass\n  class SparkSession: sql = print',
    });
    const said = async (env: Record<string, string>) => (await run(['job.py'], { env })).stderr;
    expect(await said({ PYSPARK_PYTHON: 'no-python' })).toMatch(/^.*"no-python" was not found; install Python .*\n$/);
    expect(await said({ PYTHONPATH: 'without' })).toMatch(/^Cell 1 .* needs PySpark.* -m pip install pyspark.*\n$/);
    expect(await said({ PYTHONPATH: 'with', JAVA_HOME: dir })).toMatch(/^Cell 1 .* needs Java.*; install Java 17.*\n$/);
  });

  test('a parameter without a name is wrong usage', async () => {
    const { status, stderr } = await runCells([], '--param', 'hunter2');
    expect([status, stderr]).toEqual([2, '--param number 1 is not NAME=VALUE; write it as in --param day=1.\n']);
  });

  test('under plain Python, only an export with magic cells gets a warning', () => {
    const cell = 'from dbfs import dbutils\ndbutils.widgets.text("a", "1")\nprint(dbutils.widgets.get("a"))';
    const { dir, run } = workspace({ 'my job.py': [cell, '%sh true'], 'plain.py': [cell] });
    const env = { ...process.env, PYTHONPATH: resolve('cli/python') };
    const python = (name: string) => spawnSync('python3', [name], { cwd: dir, env, encoding: 'utf8' });
    expect(python('plain.py')).toMatchObject({ stdout: '1\n', stderr: '' });
    expect(python('my job.py')).toMatchObject({
      stdout: '1\n',
      stderr: `Warning: Python skips this notebook's magic cells (%sh); run it with "dbfs run '${dir}/my job.py'".\n`,
    });
    return expect(run(['my job.py'])).resolves.toMatchObject({ stdout: '1\n', stderr: '' });
  });
});
