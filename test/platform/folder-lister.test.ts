import { renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { FolderBucket } from '../../src/platform/storage/folder.js'
import { FolderLister } from '../../src/platform/storage/folder-lister.js'
import { fill } from '../support/folders.js'
import { temporaryFolder } from '../support/processes.js'

const sizesOf = (entries) => Object.fromEntries([...entries].map(({ key, size }) => [key, size]))
const folder = fc.array(fc.constantFrom('a', 'b', 'c'), { maxLength: 2 }).map((names) => names.join('/'))
const file = fc.tuple(folder, fc.constantFrom('x', 'y')).map((parts) => join(...parts))
const change = fc.oneof(
  fc.record({ write: file, size: fc.nat(50) }),
  fc.record({ remove: fc.oneof(file, folder.filter(Boolean)) }),
)

test('after any changes, polls find the files that were written, and report each change', async () => {
  const check = async (rounds) => {
    const root = temporaryFolder()
    const lister = new FolderLister(new FolderBucket(root, []), 1)
    await lister.refresh(true)
    const expected = {}
    for (const changes of rounds) {
      const before = { ...expected }
      for (const { write, size, remove } of changes) {
        if (write) {
          fill(root, { [write]: Buffer.alloc(size) })
          expected[write] = size
          continue
        }
        rmSync(join(root, remove), { recursive: true, force: true })
        for (const key of Object.keys(expected)) if (`${key}/`.startsWith(`${remove}/`)) delete expected[key]
      }
      // One folder is read in turn at each poll, and there are 13 at most.
      const reported = []
      for (let i = 0; i < 13; i++) reported.push(...(await lister.refresh(false)))
      expect(sizesOf(lister.entries())).toEqual(expected)
      const changed = Object.keys({ ...before, ...expected }).filter((key) => before[key] !== expected[key])
      expect(reported).toEqual(expect.arrayContaining(changed))
      expect(await lister.refresh(true)).toEqual([])
    }
  }
  await fc.assert(fc.asyncProperty(fc.array(fc.array(change, { maxLength: 5 }), { maxLength: 4 }), check), {
    numRuns: 30,
  })
})

test("links are followed only inside the folder, and the server's own files stay hidden", async () => {
  const outside = fill(temporaryFolder(), { secret: 'x' })
  const root = fill(temporaryFolder(), { 'a/one': '1', 'data/key': 'x' })
  const links = { copy: 'a', 'a/up': '.', out: outside, key: 'data/key', dead: 'nothing' }
  for (const [name, target] of Object.entries(links))
    symlinkSync(target === outside ? outside : join(root, target), join(root, name))
  // Only Linux allows such a name.
  const latin1 = process.platform === 'linux' && { 'K\uFFFDln.tif': 'name-encoding' }
  if (latin1) writeFileSync(Buffer.from(`${root}/K\xf6ln.tif`, 'latin1'), 'x')
  const lister = new FolderLister(new FolderBucket(root, [join(root, 'data')]))
  await lister.refresh(true)
  expect(sizesOf(lister.entries())).toEqual({ 'a/one': 1, 'copy/one': 1 })
  expect(Object.fromEntries(lister.unlisted())).toEqual({
    ...latin1,
    out: 'outside-link',
    key: 'outside-link',
    dead: 'broken-link',
  })

  renameSync(root, `${root}-moved`)
  await expect(lister.refresh(true)).rejects.toThrow(/no longer exists/)
})
