// The sandbox's own files are bundles, so these tests use the build.
import { execFileSync } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { afterAll, expect, onTestFinished, test, vi } from 'vitest'
import { Evalscript } from '../../../dist/engine/evalscript/evalscript.js'
import { RUNTIME_URL } from '../../../dist/engine/evalscript/sandbox.js'
import { detectJail, SandboxPool } from '../../../dist/platform/sandbox/index.js'
import { jailed } from '../../../dist/platform/sandbox/jail.js'
import { temporaryFolder } from '../../support/processes.js'

const jail = await detectJail()
const pool = new SandboxPool({ jail, runtime: RUNTIME_URL })
afterAll(() => pool.close())

/** The value of an expression in a script. */
async function evaluated(expression, sandboxes = pool) {
  const source = `function setup() { return { input: [], output: { bands: 1 } } }
    function evaluatePixel() {}
    function updateOutputMetadata(scenes, input, output) { output.userData = ${expression} }`
  const script = new Evalscript(source, sandboxes, { owner: 'tester' })
  try {
    await script.setup(undefined)
    return JSON.parse(await script.finish())
  } finally {
    script.close()
  }
}

test.each(['process', 'require', 'fetch', 'setTimeout', 'Buffer', 'WebAssembly', 'SharedArrayBuffer'])(
  'a script has no %s',
  async (name) => expect(await evaluated(`typeof ${name}`)).toBe('undefined'),
)

test('times are in UTC, on a host in another time zone', async () => {
  // Both the server's TZ and the zone that Node has without one are Tokyo's.
  const node = process.execPath
  const nodeInTokyo = join(temporaryFolder(), 'node')
  writeFileSync(nodeInTokyo, `#!/bin/sh\nTZ=\${TZ:-Asia/Tokyo} exec "${node}" "$@"`, { mode: 0o755 })
  vi.stubEnv('TZ', 'Asia/Tokyo')
  process.execPath = nodeInTokyo
  const inTokyo = new SandboxPool({ jail: { level: 'process' }, runtime: RUNTIME_URL })
  onTestFinished(() => {
    process.execPath = node
    vi.unstubAllEnvs()
    return inTokyo.close()
  })
  const midnight = 'new Date(2024, 6, 1).toISOString()'
  expect(`${execFileSync(nodeInTokyo, ['--print', midnight], { env: {} })}`).toContain('2024-06-30T15:00')
  expect(await evaluated(midnight, inTokyo)).toBe('2024-07-01T00:00:00.000Z')
})

test('a direct eval works', async () => {
  expect(
    await evaluated(
      '[eval("1 + 1"), eval(("[3]"))[0], eval(eval("\'4\'")), eval(5), (() => {}) instanceof Function]',
    ),
  ).toEqual([2, 3, 4, 5, true])
})

test.each([
  'import("nothing")',
  'eval("imp" + "ort(\'nothing\')")',
  '(String.prototype.includes = () => false, eval("import(\'nothing\')"))',
  'eval("ev" + "al")("1")',
  'eval("\\\\u0065val")("1")',
  'eval("var $swathCheckEval")',
  '[eval("1"), (0, eval)("1")]',
  '[eval("1"), globalThis.eval("1")]',
  '[eval("1"), Function("return 1")()]',
  '[eval("1"), (function* () {}).constructor("")]',
  '[eval("1"), (async () => {}).constructor("")]',
  '[eval("1"), (async function* () {}).constructor("")]',
  '[eval("1"), globalThis.constructor.constructor("")]',
  '(() => { with ({}) return eval("1") })()',
  '(($swathCheckEval) => eval("1"))(String)',
  '$swath.takeEval().run',
])('no other text is compiled: %s', async (expression) => {
  await expect(evaluated(expression)).rejects.toMatchObject({
    status: 400,
    message: expect.stringMatching(/EvalError|cannot import|undefined/),
  })
})

test('a closed realm accepts no more calls', async () => {
  const realm = pool.open({ owner: 'tester', key: 'closed' })
  realm.close()
  await expect(realm.call({ method: 'finish' })).rejects.toThrow('closed')
})

test('bubblewrap, where there is one, hides files and networks even from plain Node', () => {
  const path = join(temporaryFolder(), 'file')
  writeFileSync(path, '')
  const probe = `JSON.stringify([fs.existsSync(${JSON.stringify(path)}), Object.keys(os.networkInterfaces())])`
  const [seen, networks] = JSON.parse(execFileSync(...jailed({ level: 'process' }, ['--print', probe])))
  expect([seen, networks.length > 0]).toEqual([true, true])
  if (jail.level !== 'bubblewrap') return
  const [command, args] = jailed(jail, ['--print', probe])
  const inside = execFileSync(command, args, { env: {}, stdio: ['ignore', 'pipe', 'inherit', 'pipe'] })
  expect(JSON.parse(inside)).toEqual([false, ['lo']])
})
