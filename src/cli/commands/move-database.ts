import { Command } from 'commander'
import { DEFAULT_DATA_FOLDER } from './serve.js'

export function moveCommand(): Command {
  return new Command('move-database')
    .description('Copy the embedded database of a stopped server into an empty PostgreSQL.')
    .option('--data <dir>', "the server's data folder", DEFAULT_DATA_FOLDER)
    .option('--database-url <url>', 'PostgreSQL with PostGIS')
    .action(async (flags) => (await import('./copy-embedded-database.js')).moveDatabase(flags))
}
