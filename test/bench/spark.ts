/** A partitioned table, by dbfs's Hadoop filesystem and by Hadoop's own. One Spark serves all runs, so none pays for its start. */
import { deepStrictEqual } from 'node:assert';
import { execFileSync, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { existsSync, readdirSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { dirname, join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { isolatedEnv, removeScratch, scratchDir } from '../support/daemon.js';
import { CONTAINER } from './content.js';
import type { Lake } from './lake.js';
import type { Entrant } from './mounts.js';
import { figure, type Hadoop, type Workload } from './workload.js';

const inProject = (path: string) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
const [TASKS, ROWS_IN_A_FILE] = [2, 5000];

const DRIVER = `import json, sys
from pyspark.sql import SparkSession
spark = SparkSession.builder.master("local[${TASKS}]").config(map=json.loads(sys.argv[1])).getOrCreate()
for line in sys.stdin:
    verb, path, partitions, options = json.loads(line)
    for key, value in options.items(): spark._jsc.hadoopConfiguration().set(key, value)
    try:
        if verb == "write":
            rows = spark.range(0, partitions * ${TASKS * ROWS_IN_A_FILE}, 1, ${TASKS})
            result = rows.selectExpr("id", "md5(string(id)) as text", f"id % {partitions} as day").write.partitionBy("day").parquet(path)
        else:
            result = spark.read.parquet(path).selectExpr("count(text)", "sum(id)").first()
        print(json.dumps({"result": result}), flush=True)
    except Exception as error:
        print(json.dumps({"error": str(error).split("Caused by: ")[-1]}), flush=True)`;

export class Spark {
  readonly hadoopVersion: string;
  readonly #python: string;
  readonly #jars: string[];
  #session: ReturnType<typeof startSession> | undefined;

  /** Fetches the hadoop-azure that fits this Python's Spark, unless an earlier run has. */
  constructor(python: string) {
    const home = execFileSync(python, ['-c', 'import pyspark; print(pyspark.__file__)'], { encoding: 'utf8' });
    this.hadoopVersion = /hadoop-client-api-([\d.]+)\.jar/.exec(readdirSync(join(dirname(home), 'jars')).join())![1]!;
    const jar = inProject(`node_modules/.cache/hadoop-azure-${this.hadoopVersion}.jar`);
    const fetch = [
      `-Dartifact=org.apache.hadoop:hadoop-azure:${this.hadoopVersion}`,
      `-DoutputDirectory=${dirname(jar)}`,
    ];
    if (!existsSync(jar)) execFileSync(inProject('spark/mvn'), ['--quiet', 'dependency:copy', ...fetch]);
    this.#python = python;
    this.#jars = [inProject('cli/python/dbfs/dbfs.jar'), jar];
  }

  start(lake: Lake): void {
    this.#session ??= startSession(this.#python, this.#jars, lake);
  }

  run(verb: 'write' | 'read', { uri, options }: Hadoop, path: string, partitions: number): Promise<unknown> {
    return this.#session!.ask([verb, `${uri}/${path}`, partitions, options]);
  }

  stop(): void {
    this.#session?.stop();
  }
}

function startSession(python: string, jars: string[], lake: Lake) {
  const dir = scratchDir();
  const [trust, hosts] = [join(dir, 'trust'), join(dir, 'hosts')];
  const keytool = ['-importcert', '-noprompt', '-file', lake.caFile, '-keystore', trust, '-storepass', 'loopback'];
  execFileSync('keytool', keytool, { stdio: 'pipe' });
  // Java then knows no other host.
  writeFileSync(hosts, `127.0.0.1 localhost ${hostname()}\n`);
  const java = `-Djavax.net.ssl.trustStore=${trust} -Djavax.net.ssl.trustStorePassword=loopback -Djdk.net.hosts.file=${hosts} -Djava.io.tmpdir=${dir}`;
  const settings = {
    'spark.driver.extraClassPath': jars.join(':'),
    'spark.driver.extraJavaOptions': java,
    'spark.hadoop.fs.dbfs.impl': 'dbfs.hadoop.DbfsFileSystem',
    // Each run has another daemon.
    'spark.hadoop.fs.dbfs.impl.disable.cache': 'true',
    'spark.ui.enabled': 'false',
  };
  const env = isolatedEnv({ SPARK_LOCAL_IP: '127.0.0.1', PYSPARK_PYTHON: python });
  const child = spawn(python, ['-c', DRIVER, JSON.stringify(settings)], { cwd: dir, env, detached: true });
  const answers = createInterface(child.stdout)[Symbol.asyncIterator]();
  let log = '';
  child.stderr.on('data', (text) => (log = (log + text).slice(-2000)));
  child.stdin.on('error', () => undefined);
  return {
    async ask(call: unknown[]): Promise<unknown> {
      child.stdin.write(`${JSON.stringify(call)}\n`);
      const { value } = await answers.next();
      const { result, error } = value ? JSON.parse(value) : { result: null, error: `Spark has ended: ${log}` };
      if (error) throw new Error(error);
      return result;
    },
    stop() {
      // The group, which has Java in it.
      if (child.exitCode === null) process.kill(-child.pid!, 'SIGKILL');
      removeScratch(dir);
    },
  };
}

export const hadoopAzure: Entrant = {
  subject: 'hadoop-azure',
  enters: ({ by }) => by === 'hadoop',
  async start({ account, endpoint, sas }) {
    const options = {
      'fs.azure.abfs.endpoint': new URL(endpoint).host,
      'fs.azure.account.auth.type': 'SAS',
      'fs.azure.sas.fixed.token': sas,
      'fs.azure.account.hns.enabled': 'true',
    };
    return { hadoop: { uri: `abfss://${CONTAINER}@${account}.dfs.core.windows.net`, options }, stop: async () => {} };
  },
};

export function sparkWorkloads(scaled: (count: number) => number, spark: () => Spark): Workload[] {
  const partitions = scaled(12);
  const rows = partitions * TASKS * ROWS_IN_A_FILE;
  const summary = `${figure(TASKS * partitions)} Parquet files in ${figure(partitions)} partitions`;
  const read = async (hadoop: Hadoop, path: string) =>
    deepStrictEqual(await spark().run('read', hadoop, path, partitions), [rows, (rows * (rows - 1)) / 2]);
  /** So that Java has compiled the connector's code. */
  async function warmUp({ hadoop }: { hadoop: Hadoop }): Promise<void> {
    const path = randomUUID();
    await spark().run('write', hadoop, path, 1);
    await spark().run('read', hadoop, path, 1);
  }
  const writing: Workload['steps'] = (lake) => {
    const path = randomUUID();
    return {
      seed: async () => spark().start(lake),
      warmUp,
      timed: ({ hadoop }) => spark().run('write', hadoop, path, partitions),
      check: ({ hadoop }) => read(hadoop, path),
    };
  };
  const reading: Workload['steps'] = (lake, local) => ({
    async seed() {
      spark().start(lake);
      const table = join(local, 'table');
      if (!existsSync(table)) await spark().run('write', { uri: `file:${local}`, options: {} }, 'table', partitions);
      await lake.load(table, 'table');
    },
    warmUp,
    timed: ({ hadoop }) => read(hadoop, 'table'),
  });
  return [
    { name: 'spark-write', summary, by: 'hadoop', steps: writing },
    { name: 'spark-read', summary: 'the same', by: 'hadoop', steps: reading },
  ];
}
