import { execFile } from 'node:child_process'
import { readFile } from 'node:fs/promises'
import { promisify } from 'node:util'

const run = async (command: string, ...args: string[]) => (await promisify(execFile)(command, args)).stdout

async function residentKilobytes(pid: number): Promise<string | undefined> {
  switch (process.platform) {
    case 'linux':
      return /^VmRSS:\s*(\d+)/m.exec(await readFile(`/proc/${pid}/status`, 'utf8'))?.[1]
    case 'win32': {
      const row = await run('tasklist', '/nh', '/fo', 'csv', '/fi', `PID eq ${pid}`)
      return row.split('","')[4]?.replace(/\D/g, '')
    }
    default:
      return run('ps', '-o', 'rss=', '-p', `${pid}`)
  }
}

/** The memory that a process uses, including typed arrays, which V8's heap limit does not count. 0 after it exits. */
export async function residentBytes(pid: number): Promise<number> {
  return 1024 * Number((await residentKilobytes(pid).catch(() => undefined)) ?? 0)
}
