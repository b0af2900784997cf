import { rmSync } from 'node:fs';
import { scratchDir } from '../../support/daemon.js';
import type { Job } from '../job.js';
import { lostFiles } from '../lost-files.js';
import { startShell } from '../programs.js';
import { under, writeFolder, type Tree } from '../tree.js';

/** The lines that a script prints about a local copy of the lake. */
async function inspect(files: Tree, script: string) {
  const dir = scratchDir();
  writeFolder(dir, under(files, 'lake'));
  const { ok, stdout, stderr } = await startShell(script, dir).ended;
  rmSync(dir, { recursive: true });
  return ok ? stdout.trim().split('\n') : [`an error: ${stderr}`];
}

/** For a program whose work is a transaction: the script prints one of these, line by line. */
function oneOf(script: string, ...states: RegExp[]) {
  return async (files: Tree) => {
    const found = (await inspect(files, script)).join(' ');
    return states.some((state) => state.test(found)) ? undefined : `it holds ${found}`;
  };
}

const TWO_FILES =
  'mkdir $LOCAL/d; echo one >$LOCAL/d/a; echo two >$LOCAL/d/b; chmod 600 $LOCAL/d/b; touch -d 2001-02-03 $LOCAL/d/*';
const GIT = `export GIT_DIR=.git GIT_WORK_TREE=. GIT_{AUTHOR,COMMITTER}_{NAME=test,EMAIL=test@localhost,DATE=2001-02-03T00:00:00Z}
  git() { command git -c maintenance.auto=false -c core.logAllRefUpdates=false -c core.attributesFile= "$@"; }\n`;
const HISTORY = `${GIT}git fsck --no-dangling; git log --format='%s %H'`;
const ROWS = `sqlite3 db 'pragma integrity_check; select n from t'`;
const dbfs = (args: string) => `exec node "$DBFS" ${args}`;

export const TOOLS: Job[] = [
  {
    program: 'rsync',
    name: 'in',
    given: `${TWO_FILES}; mkdir d; echo older >d/a; echo extra >d/c`,
    code: 'exec rsync -rtp --omit-dir-times --delete $LOCAL/d/ d',
    resumes: true,
  },
  {
    program: 'rsync',
    name: 'out',
    given: `${TWO_FILES}; cp -a $LOCAL/d d; rm $LOCAL/d/a`,
    code: 'exec rsync -rtp --delete d/ $LOCAL/d',
    resumes: true,
  },
  {
    program: 'tar',
    name: 'extract',
    given: `${TWO_FILES}; tar -cf $LOCAL/t.tar -C $LOCAL d`,
    code: 'exec tar -xf $LOCAL/t.tar --no-same-owner',
    kernelOnly: true,
    resumes: true,
  },
  {
    program: 'tar',
    name: 'create',
    given: `${TWO_FILES}; mv $LOCAL/d d`,
    code: 'exec tar -cf t.tar --sort=name --mtime=@0 --numeric-owner d',
    // It writes an archive of what it could read, and then fails.
    lost: (files, before) => lostFiles(files, before, before),
    resumes: true,
  },
  {
    program: 'git',
    name: 'commit',
    given: `${GIT}echo one >a; git init -q --template= -b main; git add a; git commit -qm first; echo two >>a`,
    code: `${GIT}git commit -qam second`,
    meaning: (files) => inspect(files, `${HISTORY}; git status --porcelain; find . -name '*.lock'`),
    // It reads its message back from a file, which still has the last one if that `close` has failed.
    lost: oneOf(`${HISTORY}; cat a`, /^((second|first) \w+ )?first \w+ one two$/),
    deaf: {
      reason: 'git ignores the close of its message, and only warns of a lock that stays',
      to: /^PUT \S*COMMIT_EDITMSG|^DELETE \S*HEAD\.lock/,
    },
  },
  ...['delete', 'wal'].map((journal) => ({
    program: 'SQLite',
    name: journal,
    given: `sqlite3 db 'pragma page_size=512; pragma journal_mode=${journal}; create table t(n); insert into t values (1), (2)'`,
    code: `exec sqlite3 -bail db 'begin; update t set n = n + 10; insert into t values (13); commit; select sum(n) from t'`,
    meaning: (files: Tree) => inspect(files, ROWS),
    lost: oneOf(ROWS, /^ok 1 2$/, /^ok 11 12 13$/),
  })),
  {
    program: 'dbfs',
    name: 'cp-in',
    given: 'mkdir $LOCAL/d d; echo one >$LOCAL/d/a; echo two >$LOCAL/d/b; echo old >d/a',
    code: dbfs('cp -r file:$LOCAL/d $LAKE/d'),
    reference: 'cp -r $LOCAL/d .',
  },
  {
    program: 'dbfs',
    name: 'cp-out',
    given: 'mkdir -p d/e; echo one >d/a; echo two >d/e/b',
    code: dbfs('cp -r $LAKE/d file:$LOCAL/d'),
    reference: 'cp -r d $LOCAL',
  },
  {
    program: 'dbfs',
    name: 'mv',
    given: 'mkdir d; echo one >d/a; echo two >d/b',
    code: dbfs('mv -r $LAKE/d $LAKE/moved'),
    reference: 'mv d moved',
  },
  {
    program: 'dbfs',
    name: 'cp-within',
    given: 'mkdir -p d/e; echo one >d/a; echo two >d/e/b',
    code: dbfs('cp -r $LAKE/d $LAKE/copied'),
    reference: 'cp -r d copied',
    resumes: true,
  },
  {
    program: 'dbfs',
    name: 'sync',
    given: 'mkdir -p $LOCAL/d/e d/old; echo one >$LOCAL/d/a; echo two >$LOCAL/d/e/b; echo eno >d/a; echo x >d/old/c',
    code: dbfs('sync file:$LOCAL/d $LAKE/d --delete'),
    reference: 'cp -r $LOCAL/d . && rm -r d/old',
    resumes: true,
  },
].map((job) => (job.program === 'dbfs' ? { ...job, code: `${job.code} >/dev/null` } : job));
