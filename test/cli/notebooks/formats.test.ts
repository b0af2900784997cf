import { truncateSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { needs } from '../../support/needs.js';
import { lastLine, source, workspace } from './exports.js';

const CELLS = ['%md # Größe', 'text = """a\n b"""\nprint(ascii(text))', '%sh\necho é\necho two', 'x = 1\nx / 0'];
const CLEAN = source('job.py', CELLS);
const PRINTED = "# Größe\n'a\\n b'\né\ntwo\n";

function jupyter(cells: [string, string][], metadata = {}) {
  const saved = cells.map(([cell_type, text]) => ({ cell_type, metadata: {}, source: text.split(/(?<=\n)/) }));
  return JSON.stringify({ nbformat: 4, metadata, cells: saved });
}

describe.runIf(needs('python3', 'bash'))('exports', () => {
  test('however an editor saved it, a notebook gives the same result', async () => {
    const forms = {
      'clean.py': CLEAN,
      'windows.py': `\uFEFF${CLEAN.replaceAll('\n', '\r\n')}`,
      'utf16.py': Buffer.from(`\uFEFF${CLEAN}`, 'utf16le'),
      'utf16be.py': Buffer.from(`\uFEFF${CLEAN}`, 'utf16le').swap16(),
      'CASE.PY': CLEAN.replace(/MAGIC|COMMAND/g, (word) => word.toLowerCase()).replace('%sh', '%SH'),
      'spaces.py': CLEAN.replace(/^# (COMMAND.*|Databricks.*)/gm, ' #  $1 \t').replace('MAGIC %sh', 'MAGIC  %sh '),
      'cells.ipynb': jupyter(CELLS.map((cell, at) => (at ? ['code', cell] : ['markdown', '# Größe']))),
    };
    const { run } = workspace(forms);
    for (const name of Object.keys(forms)) {
      const { status, stdout, stderr } = await run([name]);
      const inFile = name.endsWith('.ipynb') ? '' : ' (line 19 of the file)';
      expect([status, stdout, lastLine(stderr)]).toEqual([
        1,
        PRINTED,
        `Cell 4 of ${name} failed at line 2${inFile}: ZeroDivisionError: division by zero`,
      ]);
    }
  });

  test.each(['job.sql', 'job.scala'])('%s starts no Spark for its cells in other languages', async (name) => {
    const { run } = workspace({ [name]: ['%python\nprint(6 * 7)', '', '%sh echo shell'] }, { JAVA_HOME: '/none' });
    expect(await run([name])).toMatchObject({ status: 0, stdout: '42\nshell\n', stderr: '' });
  });

  test('an .ipynb file gives its language and the widgets that were added in the editor', async () => {
    const widgets = { day: { currentValue: '9', widgetInfo: { defaultValue: '1' } } };
    const cells: [string, string][] = [
      ['code', "%python print(getArgument('day'))"],
      ['code', 'x <- 1'],
    ];
    const saved = jupyter(cells, { 'application/vnd.databricks.v1+notebook': { language: 'r', widgets } });
    expect(await workspace({ 'a.ipynb': saved }).run(['a.ipynb'])).toMatchObject({
      stdout: '1\n',
      stderr: 'Cell 2 of a.ipynb failed at line 1: dbfs does not support %r cells.\n',
    });
  });

  test('a title names its cell, and comments are neither magics nor in their way', async () => {
    const cells = ['# MAGIC NUMBER\n# magic too\nprint(7)', '# DBTITLE 1,Load \x1b\n# a note\n# MAGIC\n# MAGIC %r 1'];
    expect(await workspace({ 'a.py': cells }).run(['a.py'])).toMatchObject({
      stdout: '7\n',
      stderr: 'Cell 2 of a.py ("Load \\x1b") failed at line 1 (line 11 of the file): dbfs does not support %r cells.\n',
    });
  });

  test.each([
    ['a.py', Buffer.from('print("é")', 'latin1'), /a\.py is not text in UTF-8 or UTF-16/],
    ['a.py', 'print(1)\n# MAGIC %sh echo 2', /Cell 1 .* has both code and MAGIC lines/],
    ['a.sql', '', /a\.sql is empty/],
    ['a.dbc', 'PK', /a\.dbc is not a notebook; .* \.py, \.sql, \.scala, \.ipynb/],
    ['a.ipynb', '{"cells": [\n', /a\.ipynb is not JSON, from line 2/],
    ['a.ipynb', '{"worksheets": []}', /not a Jupyter notebook of format 4/],
  ])('what cannot be read is refused in a sentence: %s %s', async (name, content, words) => {
    const { status, stdout, stderr } = await workspace({ [name]: content }).run([name]);
    expect([status, stdout, stderr.split('\n')]).toEqual([1, '', [expect.stringMatching(words), '']]);
  });

  test('so is a file that is missing or too large', async () => {
    const { dir, run } = workspace({ 'big.py': '' });
    truncateSync(`${dir}/big.py`, 100 * 2 ** 20 + 1);
    expect((await run(['big.py'])).stderr).toMatch(/larger than 100 MiB/);
    expect((await run(['none.py'])).stderr).toMatch(/none\.py cannot be read: No such file/);
  });
});
