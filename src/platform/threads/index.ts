export { type RunOptions, ThreadPool } from './pool.js'
export { type Task, type ThreadContext, task } from './task.js'
