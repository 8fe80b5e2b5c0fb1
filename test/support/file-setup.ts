import { afterAll, inject } from 'vitest'
import { cleanUp } from './processes.js'

process.env.TEST_BROKER = inject('broker')
process.env.AWS_EC2_METADATA_DISABLED = 'true'
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true'

afterAll(cleanUp)
