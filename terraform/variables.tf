variable "name" {
  description = "Names the cluster, and starts the names of the bucket and roles."
  type        = string
  default     = "cloudflux"

  validation {
    condition     = can(regex("^[a-z][a-z0-9-]{0,22}[a-z0-9]$", var.name))
    error_message = "Use 2 to 24 lower-case letters, digits and hyphens, starting with a letter."
  }
}

variable "region" {
  description = "Choose the region that holds the inputs."
  type        = string
}

variable "api_cidrs" {
  description = "The networks that may reach the Kubernetes API, including the one that runs Terraform."
  type        = list(string)

  validation {
    condition     = length(var.api_cidrs) > 0 && alltrue([for cidr in var.api_cidrs : can(cidrhost(cidr, 0)) && !endswith(cidr, "/0")])
    error_message = "Give one or more ranges such as 203.0.113.7/32, and not the whole internet."
  }
}

variable "submitter_arns" {
  description = "IAM roles or users, other than the cluster's creator, that may submit jobs."
  type        = set(string)
  default     = []
}

variable "public_results" {
  description = "Let anyone read what is under results/, and list the names in the whole bucket."
  type        = bool
  default     = false
}

variable "cors_origins" {
  description = "Web origins whose pages may read the bucket, such as https://maps.example.org or *."
  type        = list(string)
  default     = []
}

variable "input_buckets" {
  description = "Other buckets that jobs may read. Open data needs no entry: use access: anonymous."
  type        = set(string)
  default     = []
}

variable "old_object_days" {
  description = "How long an overwritten or deleted object can still be restored."
  type        = number
  default     = 14
}

variable "vpc_cidr" {
  description = "The new network's range, a /16."
  type        = string
  default     = "10.60.0.0/16"
}

variable "kubernetes_version" {
  description = "Of EKS. The autoscaler's image follows it."
  type        = string
  default     = "1.35"
}

variable "on_demand_instance_type" {
  description = "For the operator, schedulers and runners."
  type        = string
  default     = "m6i.large"
}

variable "spot_instance_types" {
  description = "For workers. Many types make interruptions rarer; the autoscaler needs them equal in size."
  type        = list(string)
  default     = ["m6i.2xlarge", "m6a.2xlarge", "m5.2xlarge", "m5a.2xlarge", "m7i.2xlarge"]
}

variable "max_spot_nodes" {
  description = "The most spot machines at once, which caps the bill."
  type        = number
  default     = 10
}

variable "image_tag" {
  description = "The tag under which you push the image. Tags cannot be overwritten."
  type        = string
  default     = "0.3.0"
}

variable "operator_chart_version" {
  description = "Of the dask-kubernetes-operator chart."
  type        = string
  default     = "2026.3.0"
}

variable "autoscaler_chart_version" {
  description = "Of the cluster-autoscaler chart."
  type        = string
  default     = "9.59.0"
}
