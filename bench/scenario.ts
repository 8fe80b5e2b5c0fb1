import type { Plan } from './plan.js'

export interface Peer {
  url: string
  pid?: number
  dir?: string
}

export interface Options {
  plan: Plan
  runs: number
  peer?: Peer
  /** Where Affix writes CPU profiles. */
  profileDir?: string
}

export interface Target {
  what: string
  measured: number
  must: 'at least' | 'at most' | 'under'
  limit: number
}

export interface Outcome {
  title: string
  /** The first row is the heading. */
  table: string[][]
  targets: Target[]
  /** Each run's figures, for --json. */
  samples: unknown
}

/** Throws if a server misbehaves. A missed target is only reported. */
export type Scenario = (options: Options) => Promise<Outcome>
