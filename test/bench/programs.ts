/** Programs on files of their own formats. Each must print on the mount what it prints on the local disk. */
import { ok, strictEqual } from 'node:assert';
import { figure, python, shell, type Workload } from './workload.js';

/** `make` fills the folder that `job` then runs in. */
function program(name: string, summary: string, needs: string[], make: string, job: string): Workload {
  let expected = '';
  return {
    name,
    summary,
    needs,
    async prepare(local) {
      await shell(local, make);
      ok((expected = await shell(local, job)), `${name} prints nothing.`);
    },
    steps: (lake, local) => ({
      seed: () => lake.load(local, name),
      timed: async ({ dir }) => strictEqual(await shell(dir, `cd ${name}; ${job}`), expected, 'Another result.'),
    }),
  };
}

function zipMembers(count: number): Workload {
  const make = `import random, zipfile
with zipfile.ZipFile("photos.zip", "w") as archive:
    for n in range(${10 * count}): archive.writestr(f"{n}.jpg", random.Random(n).randbytes(120_000))`;
  const job = `import hashlib, random, zipfile
archive, digest = zipfile.ZipFile("photos.zip"), hashlib.md5()
for member in random.Random(7).sample(archive.infolist(), ${count}): digest.update(archive.read(member))
print(digest.hexdigest())`;
  const summary = `${figure(count)} of an archive's ${figure(10 * count)} photos`;
  return program('zip-members', summary, ['python3'], python(make), python(job));
}

function sqliteLookups(count: number): Workload {
  const rows = 2000 * count;
  const make = `import random, sqlite3
noise = random.Random(7).randbytes
with sqlite3.connect("orders.db") as db:
    db.execute("create table orders (id integer primary key, body)")
    db.executemany("insert into orders values (?, ?)", ((n, noise(900)) for n in range(${rows})))`;
  const job = `import random, sqlite3
db = sqlite3.connect("file:orders.db?mode=ro", uri=True)
for key in random.Random(7).sample(range(${rows}), ${count}):
    print(db.execute("select hex(body) from orders where id = ?", [key]).fetchall())`;
  return program('sqlite-lookups', `${figure(count)} rows of ${figure(rows)}`, ['python3'], python(make), python(job));
}

function gitGrep(folders: number): Workload {
  const git = 'GIT_CONFIG_GLOBAL=/dev/null git -c user.name=bench -c user.email=bench@example.com -c safe.directory=*';
  const make = `for d in $(seq ${folders}); do mkdir m$d; for f in $(seq 8); do seq $f $((d * 200)) >m$d/$f.txt; done; done
    ${git} init -q --template=; ${git} add .; ${git} commit -qm all; ${git} repack -adq`;
  return program('git-grep', `${figure(8 * folders)} files`, ['git'], make, `${git} --no-optional-locks grep -c 42`);
}

function imports(): Workload {
  const make = `import importlib.util, shutil
for name in "email", "http", "logging", "xml":
    [folder] = importlib.util.find_spec(name).submodule_search_locations
    shutil.copytree(folder, name, ignore=shutil.ignore_patterns("__pycache__"))`;
  const job = `import os, sys
sys.path.insert(0, os.getcwd())
import http.server, logging.config, xml.dom.minidom
print(*sorted(name for name, module in sys.modules.items() if str(getattr(module, "__file__", "")).startswith(sys.path[0])))`;
  return program('imports', 'four Python packages', ['python3'], python(make), python(job));
}

export function programWorkloads(scaled: (count: number) => number): Workload[] {
  return [zipMembers(scaled(100)), sqliteLookups(scaled(50)), gitGrep(scaled(8)), imports()];
}
