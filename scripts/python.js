// Runs Python with pinned packages, in a virtual environment that is made on first use.
import { execFileSync, spawnSync } from 'node:child_process'
import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { pathToFileURL } from 'node:url'

/** The interpreter of an environment that holds these requirements. */
export function environmentFor(requirements, folder) {
  const python = resolve(folder, process.platform === 'win32' ? 'Scripts/python.exe' : 'bin/python')
  const stamp = join(folder, 'requirements.txt')
  const wanted = readFileSync(requirements, 'utf8')
  if (!existsSync(stamp) || readFileSync(stamp, 'utf8') !== wanted) {
    const run = (command, ...args) => execFileSync(command, args, { stdio: ['ignore', 2, 2] })
    run('python3', '-m', 'venv', folder)
    run(python, '-m', 'pip', 'install', '--quiet', '--disable-pip-version-check', '-r', requirements)
    writeFileSync(stamp, wanted)
  }
  return python
}

export const interopPython = () =>
  process.env.SWATH_PYTHON || environmentFor('test/interop/requirements.txt', '.venv/interop')

if (import.meta.url === pathToFileURL(process.argv[1]).href) {
  process.exit(spawnSync(interopPython(), process.argv.slice(2), { stdio: 'inherit' }).status ?? 1)
}
