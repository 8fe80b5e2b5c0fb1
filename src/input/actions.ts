/** What a credential may allow. Tokens and settings name these. */
export const ACTIONS = ['upload', 'read', 'delete'] as const
export type Action = (typeof ACTIONS)[number]
