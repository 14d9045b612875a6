export { bubblewrapArguments, describeJail, detectJail, type Jail } from './jail.js'
export { type SandboxOptions, SandboxPool } from './pool.js'
