// The release that today's build must stay compatible with.
import { execFileSync, spawnSync } from 'node:child_process'
import { existsSync, mkdirSync, renameSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

const COMMIT = '16cc738'
const ROOT = fileURLToPath(new URL('../..', import.meta.url))
const FOLDER = join(ROOT, '.cache', `release-${COMMIT}`)

export const RELEASED_MAIN = join(FOLDER, 'dist/cli/main.js')

/** Builds the release from this repository's history, unless it is already in the cache. */
export function buildRelease() {
  if (existsSync(RELEASED_MAIN)) return
  if (spawnSync('git', ['cat-file', '-e', `${COMMIT}^{commit}`], { cwd: ROOT }).status !== 0) {
    throw new Error(
      `The upgrade test needs commit ${COMMIT}, which is not in this clone. In a shallow clone, run "git fetch --unshallow".`,
    )
  }
  // The folder gets its name last, so an interrupted build is never used.
  const partial = `${FOLDER}.partial`
  for (const folder of [partial, FOLDER]) rmSync(folder, { recursive: true, force: true })
  mkdirSync(partial, { recursive: true })
  const archive = execFileSync('git', ['archive', COMMIT], { cwd: ROOT, maxBuffer: 2 ** 28 })
  execFileSync('tar', ['-x'], { cwd: partial, input: archive })
  // Its `prepare` script builds it.
  execFileSync('npm', ['ci', '--no-audit', '--no-fund'], { cwd: partial, stdio: 'inherit' })
  renameSync(partial, FOLDER)
}
