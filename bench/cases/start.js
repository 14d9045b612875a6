// From the command to the line that says it is ready, on both databases.
import { createDatabase, startSwath, temporaryFolder } from '../../test/support/processes.js'
import { printTable, residentMb } from '../support.js'

export default async function start() {
  const database = await createDatabase()
  const rows = []
  for (const [name, flags] of [
    ['Embedded', []],
    ['PostgreSQL', ['--database-url', database.url]],
  ]) {
    const command = ['serve', '--port', '0', '--data', temporaryFolder(), ...flags]
    const [first, later] = [await timeStart(command), await timeStart(command)]
    rows.push({
      Database: name,
      'First start, s': first.seconds,
      'Later start, s': later.seconds,
      'Memory, MB': later.megabytes,
    })
  }
  await database.drop()
  printTable(rows)
}

async function timeStart(command) {
  const began = performance.now()
  const server = await startSwath(command)
  const result = { seconds: (performance.now() - began) / 1000, megabytes: residentMb(server.pid) }
  await server.stop()
  return result
}
