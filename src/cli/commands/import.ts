import { Command } from 'commander'
import { numberFrom, repeatable } from '../config/environment.js'
import { withClientFlags } from './client.js'

export function importCommand(): Command {
  return withClientFlags(new Command('import').description('Send STAC or imagery to a running server.'))
    .argument('<source...>', 'a file, a folder, s3://BUCKET/path, or the URL of a catalog or of a search')
    .option('--collection <id>', 'put every item into this collection')
    .option('--public', 'make new collections public')
    .option('--max-items <n>', 'stop after this many items', numberFrom(1, Number.MAX_SAFE_INTEGER))
    .option('--mount <name=folder>', "where a server's bucket is on this machine; repeatable", repeatable, [])
    .option(
      '--header <"name: value">',
      'a header that is sent only to the hosts of the sources; repeatable',
      repeatable,
      [],
    )
    .option('--json', 'print the counts as JSON')
    .action(async (sources, flags) => (await import('../import/run.js')).runImport(sources, flags))
}
