import { afterAll, inject } from 'vitest'
import { cleanUp } from './processes.js'

process.env.TEST_BROKER = inject('broker')
process.env.AWS_EC2_METADATA_DISABLED = 'true'

afterAll(cleanUp)
