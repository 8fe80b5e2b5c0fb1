import type { UploadContext } from '../uploads/context.js'
import { sweep } from './sweep.js'

/** The first sweep comes soon after a crash, but not before the crashed process's locks have run out. */
const FIRST_SWEEP_MS = 4_000

/** Sweeps until the signal says stop. The pause starts when a sweep ends, so sweeps never pile up. */
export function startSweeper(context: UploadContext, signal: AbortSignal): void {
  const { settings, tasks, log } = context
  let timer = setTimeout(run, Math.min(FIRST_SWEEP_MS, settings.sweepIntervalMs)).unref()
  signal.addEventListener('abort', () => clearTimeout(timer))

  function run(): void {
    const sweeping = sweep(context, signal)
      .then((report) => {
        if (Object.values(report).some(Boolean)) log.info(report, 'swept')
      })
      .finally(() => {
        if (!signal.aborted) timer = setTimeout(run, settings.sweepIntervalMs).unref()
      })
    tasks.start('sweep', sweeping)
  }
}
