import type { Sandbox } from '../../engine/evalscript/sandbox.js'
import type { Files } from '../../engine/files.js'
import type { OpenRaster } from '../../engine/raster/raster.js'
import type { Storage } from '../storage/index.js'

/** What a render thread owns. Each is a whole engine, sharing nothing with the others. */
export interface ThreadContext {
  storage: Storage
  sandbox: Sandbox
  /** Opens rasters through this thread's chunk cache. */
  rasters(files: Files): OpenRaster
}

export interface TaskCall<Question = never, Answer = void> {
  signal: AbortSignal
  /** Asks the main thread and waits. If its handler throws, so does this. */
  ask(question: Question): Promise<Answer>
  /** Marks bytes in the output to be moved instead of copied, if they are many. The thread must not use them again. */
  transfer(bytes: Uint8Array): void
}

/** Work for a render thread. Its input and output are plain data. */
export interface Task<Input, Output, Question = never, Answer = void> {
  name: string
  run(input: Input, context: ThreadContext, call: TaskCall<Question, Answer>): Promise<Output>
}

export const task = <Input, Output, Question = never, Answer = void>(
  name: string,
  run: Task<Input, Output, Question, Answer>['run'],
): Task<Input, Output, Question, Answer> => ({ name, run })
