// `npm run bench -- [NAME...] [--option=value...]` runs the benchmarks in cases/, or the named ones.
import { execFileSync } from 'node:child_process'
import { readdirSync, rmSync } from 'node:fs'
import { cpus, totalmem } from 'node:os'
import { parseArgs } from 'node:util'
import { temporaryFolder } from '../test/support/processes.js'

const { values: options, positionals } = parseArgs({ strict: false, allowPositionals: true })
const all = readdirSync(new URL('cases', import.meta.url))
  .filter((file) => file.endsWith('.js'))
  .map((file) => file.slice(0, -3))
const unknown = positionals.find((name) => !all.includes(name))
if (unknown) throw new Error(`There is no benchmark "${unknown}". Choose from: ${all.join(', ')}.`)

execFileSync(process.execPath, ['scripts/build.js'], { stdio: 'inherit' })
process.env.SWATH_TEST_TMP = temporaryFolder()
process.on('exit', () => rmSync(process.env.SWATH_TEST_TMP, { recursive: true, force: true }))
console.log(
  `${cpus().length} × ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.version}`,
)

for (const name of positionals.length > 0 ? positionals : all) {
  console.log(`\n## ${name}\n`)
  const { default: run } = await import(`./cases/${name}.js`)
  await run(options)
}
