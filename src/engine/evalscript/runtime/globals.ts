// The globals of every script, in addition to JavaScript's built-ins.
export * from './helpers.js'
export * from './quality.js'
export * from './ramps.js'
export * from './visualizers.js'
