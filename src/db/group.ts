import { hasCode } from '../errors.js'

const LARGEST_GROUP = 100

interface Waiter<In, Out> {
  item: In
  resolve(value: Out): void
  reject(error: unknown): void
}

/**
 * Group commit. Calls that arrive while `run` is busy go through it together next, so they share one round trip
 * and one sync; a call that finds it idle waits for nothing. `run` answers in order, and is all or nothing.
 */
export function grouped<In, Out>(run: (items: In[]) => Promise<Out[]>): (item: In) => Promise<Out> {
  const queue: Waiter<In, Out>[] = []
  let busy = false

  async function serve(group: Waiter<In, Out>[]): Promise<void> {
    try {
      const results = await run(group.map((waiter) => waiter.item))
      for (const [index, waiter] of group.entries()) waiter.resolve(results[index] as Out)
    } catch (error) {
      if (hasCode(error, 'database_unavailable')) {
        // The commit may have landed, so it is not repeated. Those queued behind it would only wait as long again.
        for (const waiter of [...group, ...queue.splice(0)]) waiter.reject(error)
      } else if (group.length === 1) {
        group[0]?.reject(error)
      } else {
        // One item's fault must not fail the others.
        for (const waiter of group) await serve([waiter])
      }
    }
  }

  async function drain(): Promise<void> {
    while (queue.length > 0) await serve(queue.splice(0, LARGEST_GROUP))
    busy = false
  }

  return (item) =>
    new Promise((resolve, reject) => {
      queue.push({ item, resolve, reject })
      if (busy) return
      busy = true
      setImmediate(drain)
    })
}
