#!/usr/bin/env node
import { Command } from 'commander'
import { messageOf } from '../errors.js'
import { accountsCommand } from './accounts-command.js'
import { applyEnvironment } from './environment.js'
import { importCommand } from './import-command.js'
import { moveCommand } from './move-command.js'
import { serveCommand, workerCommand } from './serve-command.js'
import { VERSION } from './version.js'

// Our version of the SDK is pinned, so its notice about later ones and Node 20 is no concern of the operator's.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true'

const program = new Command('swath')
  .description('A STAC API and the Sentinel Hub APIs over your own imagery.')
  .version(VERSION)
  .addCommand(serveCommand())
  .addCommand(workerCommand())
  .addCommand(importCommand())
  .addCommand(accountsCommand())
  .addCommand(moveCommand())
  .addHelpText('afterAll', '\nEvery flag has a variable: SWATH_DATABASE_URL stands for --database-url.')
  .hook('preAction', (_, command) => applyEnvironment(command, process.env))

try {
  await program.parseAsync()
} catch (error) {
  console.error(`swath: ${messageOf(error)}`)
  process.exit(1)
}
